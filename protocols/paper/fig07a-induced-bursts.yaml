# Noise-induced bursts of the network, below the mean field's threshold.
experiment: trace
N: 100
J: 0.047
beta: 0.2
sigma: 0.02
steps: 10000
