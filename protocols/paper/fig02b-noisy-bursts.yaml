# Noise evokes bursts in one excitable neuron.
experiment: trace
models: [network]
N: 1
J: 0.042
beta: 0.2
sigma: 0.008
steps: 3000
