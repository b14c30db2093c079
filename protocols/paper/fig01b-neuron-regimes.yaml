# One noise-free neuron in each of the six regimes, with a kick that the excitable one answers.
experiment: trace
models: [network]
N: 1
sigma: 0
regime: [excitable, subthreshold, spiking, bursting, chaotic-spiking, mixed]
stimulus: {amplitude: 0.2, width: 1, start: 20}
