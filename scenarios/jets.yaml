# The flight of realistic.yaml through two opposed jets of air, in a light wind. See docs/figures.md.
# An observer meets each jet as a surprise. A GP on the position learns where they are, and leans into them in time.
duration: 20
tolerance: 0.1
transient: 5
airframe: hummingbird
parameters: {body.p_start: [0, 0, -6]}
reference: {center: [0, 0, -6], amplitude: [2, 1, 0.2], frequency: [1.1, 2.2, 1.1]}
wind:
  speed: 1
  turbulence: true
  field:
    jets:
      - {center: [1, 0, -6], velocity: [0, 6, 0], width: 0.4}
      - {center: [-1, 0, -6], velocity: [0, -6, 0], width: 0.4}
sensors:
  imu: {delay: 0.002}
  fix: {rate: 50, delay: 0.04, noise: 0.01}
controller: {trans_scale: 1, rot_scale: 0.5}
scheduler: {metric: rms_error_steady}

oracle:
  kernel: se+linear
  features: {state: [p, v], frequencies: []}
  training:
    flights: [{seed: 1000}]
    fleet:
      vehicles: 6
      random:
        wind.field.scale: {uniform: [0.85, 1.15]}
        wind.direction: {uniform: [-3.14, 3.14]}

variants:
  plain: {}
  indi: {oracle: {kind: indi, cutoff: 4}}
  linear: {oracle: {kind: linear, observer: {cutoff: 4}}}
  gp: {oracle: {kind: gp, observer: {cutoff: 4}, look_ahead: 0.05}}
