format: 1
scenario: scenario.yaml
only: [swept, linear]
random: {parameters.body.mass: {uniform: [0.98, 1.02]}}
samples: 2
require:
  linear: {final_error: {max: 0.2, share: 0.5}, signals: {"state.p[3]": {max: 0}}}
