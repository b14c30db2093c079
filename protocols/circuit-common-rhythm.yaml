# At what strength of coupling do chaotic Rulkov neurons fall into a common rhythm?
experiment: rates
neuron: rulkov-chaotic
parameters: {alpha: 4.3, mu: 0.01}
N: 10000
sigma: 0
c: 0
spread: {x: 0.5, y: 0.1}
connections:
  - {kind: mean, strength: "0.02:0.12:0.01"}
theta: -0.9
rearm: -1.1
watch: 32
models: [network]
trials: 1
steps: 10000
