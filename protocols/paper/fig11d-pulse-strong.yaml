# The same pulse with weak noise, under which the mean field diverges.
experiment: pulse
J: 0.02
N: 500
beta: 0.1
sigma: 0.001
stimulus: {amplitude: 0.4, width: 200, start: 100}
