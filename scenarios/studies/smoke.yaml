description: A few short flights of two vehicles in wind, which check every change to pycosim itself.
scenario: realistic
only: [plain, indi]
set: {duration: 8, reference.frequency: [0.6, 1.2, 0.6], wind.mean: [2, 1, 0]}
grid: {airframe: [hummingbird, hexarotor]}
random:
  parameters.rotors.efficiency[1]: {uniform: [0.9, 1]}
samples: 3

require:
  indi:
    rms_error_steady: {max: 0.05}
    signals: {"state.p[3]": {min: -6.5, max: -5.5}}
