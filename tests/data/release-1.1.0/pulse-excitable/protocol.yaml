format: 1
experiment: pulse
name: pulse-excitable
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
steps: 12
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
stimulus: {shape: pulse, amplitude: 0.15, start: 1, width: 2}
