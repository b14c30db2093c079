# One noise-free neuron in each of the six regimes.
experiment: trace
models: [network]
N: 1
sigma: 0
regime: [excitable, subthreshold, spiking, bursting, chaotic-spiking, mixed]
