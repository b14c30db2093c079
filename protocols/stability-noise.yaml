# How noise moves the Neimark-Sacker point of the two Gaussian closures.
experiment: stability
models: [meanfield, gaussian]
beta: 0.2
J: 0.04:0.06:0.001
sigma: [0.001, 0.01, 0.02, 0.03, 0.04, 0.05]
trials: 1
