"""The mathematics of stability, on plain arrays: responses to a pulse, a loop's margins, and oscillations."""
