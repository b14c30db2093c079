# A strong, long pulse without noise.
experiment: pulse
J: 0.02
N: 500
beta: 0.4
sigma: 0
stimulus: {amplitude: 0.4, width: 200, start: 100}
