# Noise evokes spikes in one excitable neuron.
experiment: trace
models: [network]
N: 1
J: 0.046
beta: 0.4
sigma: 0.005
steps: 3000
