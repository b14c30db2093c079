# Amplitude and period of both models over (J, beta).
experiment: rates
trials: 20
N: 100
J: 0.04:0.08:0.001
beta: 0:0.4:0.01
sigma: 0.001
