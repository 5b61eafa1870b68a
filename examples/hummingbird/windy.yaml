# The figure-eight in a 3 m/s wind. The gains are derived from the airframe, and the GP has its defaults.
duration: 15
rate: 200
airframe: airframe.yaml
parameters: {plant.wind: [3, 0, 0]}
reference: {center: [0, 0, -1.1], amplitude: [1, 0.5, 0.1], frequency: [0.55, 1.1, 0.5]}

variants:
  fixed: {}
  gp-aware: {oracle: {kind: gp}, scheduler: {kind: sweep, metric: max_error_steady}}
