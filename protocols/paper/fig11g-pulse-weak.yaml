# A weaker, shorter pulse with weak noise.
experiment: pulse
J: 0.02
N: 500
beta: 0.4
sigma: 0.001
stimulus: {amplitude: 0.1, width: 50, start: 100}
