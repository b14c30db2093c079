format: 1
experiment: entrain
name: entrain-spiking
regime: spiking
J: 0.055
beta: 0.0
N: 8
sigma: 0.0
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
models: [network, meanfield]
phases: 8
trials: 2
steps: 10000
transient: 2000
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
stimulus:
  shape: train
  amplitude: 0.01
  start: 0
  width: 1
  period: [140, 150]
