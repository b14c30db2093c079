format: 1
experiment: pulse
name: circuit
regime: excitable
J: 0.02
beta: 0.4
N: 8
sigma: 0.001
a: 0.1
d: 0.45
epsilon: 0.01
c: 1.0
populations:
  E:
    c: 0.3
    spread: {J: 0.001}
    graph: {kind: ring, degree: 2}
  I: {N: 4}
connections:
- {from: E, to: I, kind: chemical, strength: 0.2, level: 0.2, reversal: 0.6, delay: 2}
observe: I
watch: 2
models: [network]
trials: 2
steps: 12
theta: 0.2
rearm: 0.05
prominence: 0.03
seed: 0
stimulus: {shape: pulse, amplitude: 0.3, start: 1, width: 2, fraction: 0.5, target: E}
