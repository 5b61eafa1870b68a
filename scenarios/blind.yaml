# The severe disturbance, learned with no privileged features: the oracle is told neither its scale nor its
# frequencies, and trains on the plant as it is.
extends: base.yaml
parameters: {body.dist_scale: 3}
oracle: null # drop the benchmark's features and training, for the defaults

variants:
  fixed-low: {}
  blind: {oracle: {kind: gp}}
