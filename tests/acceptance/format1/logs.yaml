format: 1
airframe: airframe.yaml
features: {state: [v], frequencies: [1.224], force_axes: world}
samples: 40
