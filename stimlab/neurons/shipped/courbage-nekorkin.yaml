name: courbage-nekorkin
about: The paper's map, a cubic with a jump (Courbage and Nekorkin). The default
parameters: {J: 0.06, beta: 0.1, a: 0.1, d: 0.45, epsilon: 0.01}
state: {x: 0.3, y: 0}
next:
  x: x + x*(x - a)*(1 - x) - beta*H(x - d) - y + I
  y: y + epsilon*(x - J)
rest:
  x: J
  y: J*(J - a)*(1 - J) - beta*H(J - d)
labels: {x: X, y: Y}
scales:
  swing: 1
  current: 1
  period: 100
  peak: max(1, J + 0.5)
  pause: 4/epsilon if 0 < epsilon < 0.01 else 400
defaults:
  theta: 0.2
  rearm: 0.05
  prominence: 0.03
  limit: 100
  c: 1
  sigma: 0.001
  prc: {regime: spiking, amplitude: [0.01, -0.01]}
  pulse: {amplitude: 0.1, width: 50}
  excitability: {x0: "-0.1:0.4:0.01", y0: "-0.02:0.03:0.001"}
  rates:
    parameters: {J: "0.04:0.08:0.002", beta: 0.2}
  trace: {regime: bursting}
  entrain: {regime: spiking, amplitude: "0.004:0.032:0.004", period: "136:164:1"}
  stability:
    parameters: {J: "0.03:0.07:0.001", beta: 0.2}
regimes:
  excitable: {J: 0.02, beta: 0.4}
  subthreshold: {J: 0.048, beta: 0.4}
  spiking:
    J: 0.055
    beta: 0
    defaults: {prc: {amplitude: [0.008, -0.008]}}
  bursting:
    J: 0.06
    beta: 0.1
    defaults: {entrain: {period: "98:126:1"}}
  chaotic-spiking:
    J: 0.06
    beta: 0.4
    defaults: {entrain: {period: "55:83:1"}}
  mixed:
    J: 0.06
    beta: 0.3
    defaults: {entrain: {period: "72:100:1"}}
