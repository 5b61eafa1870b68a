description: >
  The severe flight on vehicles that differ from the one that the controller believes in, and the GP was trained on.
scenario: severe
only: [fixed-high, gp-aware]
sampling: latin-hypercube
samples: 1000
seed: 0
random:
  parameters.body.mass: {uniform: [0.95, 1.05]}
  parameters.body.inertia[1]: {uniform: [0.016, 0.024]}
  parameters.body.inertia[2]: {uniform: [0.016, 0.024]}
  parameters.body.inertia[3]: {uniform: [0.032, 0.048]}
  parameters.rotors.lag: {uniform: [0.01, 0.04]}
  parameters.body.dist_scale: {uniform: [2, 4]}

require:
  gp-aware:
    final_error: {max: 0.1, share: 0.95}
    max_error_steady: {max: 0.1, share: 0.95}
