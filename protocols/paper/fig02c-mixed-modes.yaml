# Noise evokes spikes on top of one neuron's subthreshold oscillation.
experiment: trace
models: [network]
N: 1
J: 0.048
beta: 0.4
sigma: 0.008
steps: 3000
