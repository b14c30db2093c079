name: chialvo
about: An exponential map with a recovery variable (Chialvo 1995)
parameters: {a: 0.89, b: 0.6, c: 0.28, k: 0.04}
state: {x: 1, y: 1}            # where free runs start; the first variable is the membrane potential
let:                           # named terms, in any order
  spike: x^2 * exp(y - x)
next:                          # every line reads the old state; I is stimulus, coupling and noise
  x: spike + k + I
  y: a*y - b*x + c
scales: {swing: 2.5, current: 1, period: 40}   # spike height, largest current to try, steps a cycle
defaults:
  theta: 1
  rearm: 0.2
  prominence: 0.1
  c: 0.5
  sigma: 0.002
  prc: {amplitude: [0.005, -0.005]}
  pulse: {amplitude: 0.1, start: 20}
  excitability: {x0: "0:0.4:0.01", y0: "1:3:0.05", steps: 300}
  rates:
    parameters: {k: "0.02:0.064:0.002"}
  trace: {steps: 300}
  threshold: {width: [1, 2, 3, 5, 10, 20]}
  entrain: {amplitude: "0.004:0.024:0.004", steps: 4000}
  stability:
    parameters: {k: "0.02:0.06:0.001"}
regimes:
  excitable: {k: 0.02}
  spiking: {k: 0.04}
  chaotic: {b: 0.18, k: 0.03}
