"""Running a scenario's variants: training, sweeps, metrics, requirements and the results on disk."""
