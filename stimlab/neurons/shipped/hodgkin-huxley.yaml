name: hodgkin-huxley
about: The squid axon, by Euler steps of dt ms (Hodgkin and Huxley 1952)
parameters:
  drive: 10                    # a constant current, in µA/cm²
  dt: 0.01
  C: 1
  gNa: 120
  gK: 36
  gL: 0.3
  ENa: 50
  EK: -77
  EL: -54.4
state: {v: -65, n: 0.3177, m: 0.0529, h: 0.5961}
let:
  alpha_n: 0.1/exprel(-0.1*(v + 55))
  beta_n: 0.125*exp(-0.0125*(v + 65))
  alpha_m: 1/exprel(-0.1*(v + 40))
  beta_m: 4*exp(-(v + 65)/18)
  alpha_h: 0.07*exp(-0.05*(v + 65))
  beta_h: 1/(1 + exp(-0.1*(v + 35)))
  ionic: gNa*m^3*h*(v - ENa) + gK*n^4*(v - EK) + gL*(v - EL)
next:
  v: v + dt/C*(drive + I - ionic)
  n: n + dt*(alpha_n*(1 - n) - beta_n*n)
  m: m + dt*(alpha_m*(1 - m) - beta_m*m)
  h: h + dt*(alpha_h*(1 - h) - beta_h*h)
labels: {v: v (mV), I: I (µA/cm²)}
scales: {swing: 100, current: 200, period: 1500}
defaults:
  theta: -20
  rearm: -55
  prominence: 10
  N: 8                         # few neurons, since one cycle takes 1,500 expensive steps
  c: 1
  sigma: 1
  trials: 16
  transient: 10000
  prc: {amplitude: [2, -2], width: 50, steps: 30000, phases: 40}
  pulse: {amplitude: 10, start: 500, width: 200, steps: 4000}
  excitability: {x0: "-75:-45:1", y0: "0.2:0.45:0.01", steps: 3000}
  rates:
    parameters: {drive: "0:20:2"}
    steps: 100000
    trials: 8
  trace: {steps: 8000, trials: 1}
  threshold: {start: 100, width: [10, 20, 50, 100, 200, 500, 1000], trials: 8}
  entrain: {amplitude: [2, 4, 6], width: 50, steps: 50000, trials: 3, phases: 20}
  stability:
    parameters: {drive: "0:20:1"}
    steps: 100000
    trials: 1
regimes:
  excitable: {drive: 0}
  spiking: {drive: 10}
