format: 1
extends: benchmark
description: The benchmark vehicle, with its rotors' lag written out.
rotors: {lag: 0.02}
