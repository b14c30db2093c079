format: 1
experiment: threshold
name: threshold-excitable
regime: excitable
J: 0.02
beta: 0.4
N: 8
sigma: 0.0
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
models: [network, meanfield]
trials: 2
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
stimulus:
  shape: pulse
  amplitude: 1.0
  start: 100
  width: [1, 10, 50]
