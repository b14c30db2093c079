name: ktz
about: A three-variable tanh map (Kinouchi and Tragtenberg; Kuva and others 2001)
parameters: {K: 0.6, T: 0.35, delta: 0.001, lambda: 0.001, xR: -0.5}
state: {x: -0.5, y: -0.5, z: 0}
next:
  x: tanh((x - K*y + z + I)/T)
  y: x
  z: (1 - delta)*z - lambda*(x - xR)
scales: {swing: 1.5, current: 1, period: 300}
defaults:
  theta: -0.3
  rearm: -0.62                 # within a burst, one neuron dips below this but the population mean does not
  prominence: 0.1
  c: 0.02
  sigma: 0.0002
  prc: {amplitude: [0.005, -0.005]}
  pulse: {amplitude: 0.1, width: 10}
  excitability: {x0: "-1:0.5:0.03", y0: "-1:0.5:0.03"}
  rates:
    parameters: {xR: "-0.7:-0.5:0.02"}
  threshold: {width: [1, 2, 5, 10, 20, 50, 100], N: 30}
  entrain: {amplitude: "0.01:0.04:0.01", period: "270:330:3"}
  stability:
    parameters: {xR: "-0.8:-0.4:0.01"}
regimes:
  excitable: {delta: 0.007, lambda: 0.004, xR: -0.7}
  bursting: {delta: 0.001, lambda: 0.001, xR: -0.5}
