# Amplitude and regime of one noise-free neuron over (J, beta).
experiment: rates
models: [network]
N: 1
sigma: 0
J: 0.03:0.09:0.001
beta: 0:0.5:0.01
trials: 1
