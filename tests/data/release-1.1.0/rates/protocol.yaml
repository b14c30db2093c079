format: 1
experiment: rates
name: rates
J: [0.04, 0.06]
beta: 0.0
N: 8
sigma: 0.0
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
models: [network, meanfield]
trials: 2
steps: 2000
transient: 2000
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
