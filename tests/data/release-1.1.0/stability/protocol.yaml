format: 1
experiment: stability
name: stability
J: [0.04, 0.05]
beta: 0.0
N: 8
sigma: 0.001
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
models: [meanfield]
trials: 2
steps: 200
transient: 2000
seed: 0
