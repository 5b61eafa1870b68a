description: >
  The effort that the GP and each baseline need to keep within 0.12 m in the jets. All get the same search.
scenario: jets
only: [indi, linear, gp]
set: {duration: 11, compiler: embedded, oracle.training.samples: 300}
random:
  wind.field.scale: {uniform: [0.85, 1.15]}
  wind.direction: {uniform: [-3.14, 3.14]}
samples: 29 # for `batch`; `tune` counts for itself

require:
  indi: &promise {max_error_steady: {max: 0.12, share: 0.9, confidence: 0.95}}
  linear: *promise
  gp: *promise

tune:
  vary: {controller.trans_scale: [0.2, 3], controller.rot_scale: [0.1, 2]}
  min_flights: 50
