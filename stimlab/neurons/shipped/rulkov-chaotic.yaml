name: rulkov-chaotic
about: A smooth map with chaotic bursts (Rulkov 2001)
parameters: {alpha: 4.1, sigma: -1, mu: 0.001}
state: {x: -1, y: -2.8}
next:
  x: alpha/(1 + x^2) + y + I
  y: y - mu*(x - sigma)
scales: {swing: 3, current: 2, period: 300}
defaults:
  theta: -0.8
  rearm: -1.4
  prominence: 0.2
  c: 0.05
  sigma: 0.002
  prc: {amplitude: [0.05, -0.05]}
  pulse: {amplitude: 0.1, width: 20}
  excitability: {x0: "-2:0:0.04", y0: "-2.9:-2.6:0.006"}
  rates:
    parameters: {sigma: "-1.8:-1:0.05"}
  threshold: {width: [1, 2, 5, 10, 20, 50, 100]}
  entrain: {amplitude: "0.1:0.4:0.1"}
  stability:
    parameters: {alpha: "1.5:4.5:0.1"}
regimes:
  excitable: {alpha: 4.1, sigma: -1.7}
  bursting: {alpha: 4.1, sigma: -1}
