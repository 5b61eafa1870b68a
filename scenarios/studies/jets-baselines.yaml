description: >
  The GP beside the baselines in the jets, in 20 flights that nothing was trained or tuned on. The further variants show
  what the look-ahead and the observer each add, and what a faster observer does.
scenario: jets
set:
  variants:
    indi-8: {oracle: {kind: indi, cutoff: 8}}
    linear-ahead: {oracle: {kind: linear, observer: {cutoff: 4}, look_ahead: 0.05}}
    gp-alone: {oracle: {kind: gp}}
    gp-observer: {oracle: {kind: gp, observer: {cutoff: 4}}}
random:
  wind.field.scale: {uniform: [0.85, 1.15]}
  wind.direction: {uniform: [-3.14, 3.14]}
samples: 20
seed: 1
