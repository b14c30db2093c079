# How does feedback from an inhibitory population change a bursting one?
experiment: rates
populations:
  E: {N: 400, regime: bursting}
  I: {N: 100, regime: excitable}
connections:
  - {from: E, to: I, kind: chemical, strength: 0.2, reversal: 0.6, delay: 2}
  - {from: I, to: E, kind: chemical, strength: "0:0.2:0.02", reversal: -0.5}
observe: [E, I]
trials: 4
models: [network]
