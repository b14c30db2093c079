name: rulkov
about: A piecewise map that spikes and bursts, with a reset (Rulkov 2002)
parameters: {alpha: 5.6, sigma: -0.25, mu: 0.001}
state: {x: -1, y: -3}
let:
  u: y + I
next:
  x: alpha/(1 - x) + u if x <= 0 else alpha + u if x < alpha + u else -1
  y: y - mu*(x + 1) + mu*sigma
scales: {swing: 2.5, current: 2, period: 300}
defaults:
  theta: -0.5
  rearm: -1.2                  # within a burst, x is reset only to -1
  prominence: 0.2
  c: 0.05
  sigma: 0.001
  prc: {amplitude: [0.01, -0.01]}
  pulse: {amplitude: 0.1, width: 20}
  excitability: {x0: "-1.5:0:0.03", y0: "-3.1:-2.9:0.004"}
  rates:
    parameters: {sigma: "-0.5:0.2:0.05"}
  threshold: {width: [1, 2, 5, 10, 20, 50, 100]}
  entrain: {amplitude: "0.02:0.08:0.02", period: "340:420:4"}
  stability:
    parameters: {alpha: 4, sigma: "-0.2:0.2:0.01"}
regimes:
  excitable:
    alpha: 4
    sigma: -0.1
    defaults: {rearm: -0.9}
  chaotic-spiking:
    alpha: 4
    sigma: 0.1
    defaults:                  # even very weak noise desynchronises these neurons
      rearm: -0.9
      sigma: 0
      entrain: {period: "70:90:1"}
  bursting: {alpha: 5.6, sigma: -0.25}
