# The Hummingbird on a fast figure-eight, in a turbulent wind, with noisy and delayed sensors. See docs/figures.md.
duration: 20
tolerance: 0.1
transient: 5
airframe: hummingbird
parameters: {body.p_start: [0, 0, -6]}
reference: {center: [0, 0, -6], amplitude: [2, 1, 0.2], frequency: [1.1, 2.2, 1.1]} # up to 3.1 m/s and 5 m/s²
wind: {mean: [4, 3, 0], turbulence: true}
sensors:
  imu: {delay: 0.002}
  fix: {rate: 50, delay: 0.04, noise: 0.01}
scheduler: {metric: rms_error_steady}

oracle:
  kernel: se+linear
  features: {state: [v], frequencies: []}
  training:
    flights: [{seed: 1000, duration: 40}, {seed: 1001, duration: 40}, {seed: 1002, duration: 40}]
    samples: 600

variants:
  plain: {}
  integral: {controller: {integral_time: 3}}
  indi: {oracle: {kind: indi, cutoff: 4}}
  linear: {oracle: {kind: linear}}
  gp: {oracle: {kind: gp}}
  gp-online: {oracle: {kind: gp, online: {memory: 0.5}}}
  linear-observer: {oracle: {kind: linear, observer: {cutoff: 4}}}
  gp-observer: {oracle: {kind: gp, observer: {cutoff: 4}}}
