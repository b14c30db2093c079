format: 1
experiment: prc
name: prc-spiking
regime: spiking
J: 0.055
beta: 0.0
N: 8
sigma: 0.001
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
models: [network, meanfield]
method: direct
phases: 4
trials: 2
steps: 1000
transient: 2000
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
stimulus: {shape: pulse, amplitude: 0.01, start: 0, width: 1}
