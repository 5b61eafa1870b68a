# A moderate disturbance: the lowest gains just miss the tolerance, and a sweep finds the gentlest that keep it.
extends: base.yaml
parameters: {body.dist_scale: 1}

variants:
  fixed-low: {}
  fixed-high: {controller: {trans_scale: 1.8}}
  aware: {scheduler: {kind: sweep}}
