description: >
  The gentlest gains that keep 99% of a fleet of Hummingbirds within 0.15 m, in turbulent wind and on noisy sensors.
scenario: realistic
only: [indi, gp-observer]
set:
  duration: 11
  compiler: embedded # the same flights in little more than half the time
  oracle.clip: 1.5 # the default cuts the estimate short on a heavy vehicle in a strong wind
  oracle.training.flights: [{seed: 1000, duration: 11}]
  oracle.training.samples: 150
train_on_fleet: true
random:
  parameters.body.mass: {uniform: [0.45, 0.55]}
  parameters.body.inertia[1]: {uniform: [2.92e-3, 4.38e-3]}
  parameters.body.inertia[2]: {uniform: [2.94e-3, 4.42e-3]}
  parameters.body.inertia[3]: {uniform: [5.62e-3, 8.44e-3]}
  parameters.body.drag[1]: {uniform: [0.0035, 0.0065]}
  parameters.body.drag[2]: {uniform: [0.0035, 0.0065]}
  parameters.body.drag[3]: {uniform: [0.007, 0.013]}
  parameters.rotors.edgewise_drag: {uniform: [0.83e-4, 1.55e-4]}
  parameters.rotors.lag: {uniform: [0.005, 0.02]}
  wind.speed: {uniform: [0, 6]}
  wind.direction: {uniform: [-3.14, 3.14]}
  sensors.imu.accelerometer.noise: {uniform: [0.07, 0.15]}
  sensors.imu.gyro.noise: {uniform: [0.0021, 0.0045]}
  sensors.fix.noise: {uniform: [0.007, 0.015]}
samples: 299 # for `batch`; `tune` counts for itself

require:
  indi: &promise {max_error_steady: {max: 0.15, share: 0.99, confidence: 0.95}}
  gp-observer: *promise

tune:
  vary: {controller.trans_scale: [0.2, 3], controller.rot_scale: [0.1, 2]}
  minimize: command_rate_steady
  margins: {gain_db: 3, delay_s: 0.01}
