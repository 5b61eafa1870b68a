# The severe disturbance, with gains chosen by a certificate and not by trial. See docs/guarantee.md.
extends: base.yaml
parameters: {body.dist_scale: 3}

variants:
  gp-aware: {oracle: {kind: gp}, scheduler: {kind: sweep}}
  certified: &certified
    controller: {rate_feedforward: true}
    oracle: {kind: gp, kernel: se+linear, training: {samples: 1900, excitation: 0.15}}
    certificate: {confidence: 0.95, from_time: 6}
    scheduler: {kind: certified}
  gentle:
    <<: *certified
    scheduler: {kind: optimal}
