format: 1
experiment: trace
name: 'a long name, which the first release folded so that its next line began with
  #3'
regime: bursting
J: 0.06
beta: 0.1
N: 8
sigma: 0.001
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
models: [network]
trials: 2
steps: 2
transient: 2000
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
