format: 1
experiment: trace
name: shipped-neuron
regime: spiking
parameters: {a: 0.02, b: 0.2, c: -65.0, d: 8.0, drive: 10.0}
N: 8
sigma: 0.1
c: 0.1
watch: 2
models: [network, gaussian]
trials: 2
steps: 5
transient: 2000
theta: -45.0
rearm: -60.0
prominence: 5.0
seed: 0
neuron:
  name: izhikevich
  about: The quadratic model with a reset, in steps of 1 ms (Izhikevich 2003)
  parameters: {a: 0.02, b: 0.2, c: -65.0, d: 8.0, drive: 10.0}
  state: {v: -65.0, u: -13.0}
  next: {v: 'min(0.04*v^2 + 6*v + 140 - u + drive + I, 30) if v < 30 else c', u: u
      + a*(b*v - u) if v < 30 else u + d}
  labels: {v: v (mV)}
  scales: {swing: 100, current: 100, period: 50}
  defaults:
    theta: -45
    rearm: -60
    prominence: 5
    c: 0.1
    sigma: 0.1
    prc:
      amplitude: [2, -2]
    pulse: {amplitude: 10, start: 50, width: 100}
    excitability: {x0: '-80:-40:1', y0: '-22:-8:0.25', steps: 300}
    rates:
      parameters: {drive: '0:20:1'}
    trace: {steps: 400}
    entrain: {amplitude: '4:16:4', period: '36:54:1', steps: 4000, N: 100}
    stability:
      parameters: {drive: '0:6:0.2'}
  regimes:
    excitable: {b: 0.25, c: -65, d: 8, drive: 0.6}
    spiking: {b: 0.2, c: -65, d: 8, drive: 10}
    bursting:
      b: 0.25
      c: -57
      d: 0
      drive: 2
      defaults: {c: 0.05}
