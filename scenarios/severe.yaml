# Three times the disturbance: no gain in the sweep keeps the tolerance, but with the GP the lowest does.
extends: base.yaml
parameters: {body.dist_scale: 3}

variants:
  fixed-low: {}
  fixed-high: {controller: {trans_scale: 1.8}}
  aware: {scheduler: {kind: sweep}}
  gp-aware: {oracle: {kind: gp}, scheduler: {kind: sweep}}

require:
  gp-aware: {final_error: {max: 0.1}}
