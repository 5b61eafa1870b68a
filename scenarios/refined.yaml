# A GP that was trained on too few samples for a certificate takes more from the flight. As its error bound shrinks,
# the scheduler certifies the rest of the flight, and lowers the gains. See docs/guarantee.md.
extends: base.yaml
parameters: {body.dist_scale: 3}
controller: {rate_feedforward: true, rot_scale: 0.5}
oracle: {kind: gp, kernel: se+linear, training: {samples: 400, excitation: 0.15}}
certificate: {confidence: 0.95, from_time: 6}
scheduler: {kind: certified, range: [0.5, 1.2], step: 0.1, dwell: 3}

variants:
  frozen: {}
  refined: {oracle: {online: {budget: 700}}}
