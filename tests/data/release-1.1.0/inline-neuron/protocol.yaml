format: 1
experiment: trace
name: inline-neuron
parameters: {leak: 0.9}
N: 8
sigma: 0.01
c: 1.0
watch: 2
models: [network, gaussian]
trials: 2
steps: 5
transient: 2000
theta: 0.25
rearm: 0.125
prominence: 0.025
seed: 0
neuron:
  name: leaky
  parameters: {leak: 0.9}
  state: {x: 0.5}
  next: {x: leak*x + I}
  scales: {swing: 0.5, current: 1.0, period: 38.0}
