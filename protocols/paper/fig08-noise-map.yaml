# Amplitude and period of both models over (J, sigma).
experiment: rates
trials: 20
N: 100
J: 0.04:0.06:0.0005
beta: 0.4
sigma: {from: 0.0005, to: 0.05, count: 41, scale: log}
