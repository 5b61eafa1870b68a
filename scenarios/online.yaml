# The severe disturbance at the lowest gains, with a residual GP that learns in flight on top of the offline one.
extends: base.yaml
parameters: {body.dist_scale: 3}

variants:
  fixed-low: {}
  gp-offline: {oracle: {kind: gp}}
  gp-online: {oracle: {kind: gp, online: {budget: 350}}}
