# Both oscillations move 1.634 s ahead after training, so the GP is confidently wrong and its certificate false.
extends: base.yaml
parameters: {body.dist_scale: 3, body.dist_shift: 1.634}
controller: {rate_feedforward: true}
oracle:
  kind: gp
  kernel: se+linear
  training:
    flights:
      - {duration: 20, parameters: {body.dist_scale: 1, body.dist_shift: 0}}
      - {duration: 20, parameters: {body.dist_scale: 3, body.dist_shift: 0}}
    samples: 1900
    excitation: 0.15
certificate: {confidence: 0.95, from_time: 6}
scheduler: {kind: certified}

variants:
  unmonitored: {monitor: false}
  monitored: {monitor: true}
