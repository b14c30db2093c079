# Each reduced model's error against the network, over (J, sigma) and (J, beta).
name: validity
defaults:
  experiment: rates
  models: [network, meanfield, gaussian, mixture]
  N: 100
  trials: 20
  J: 0.04:0.08:0.002
protocols:
  - name: validity-sigma
    beta: 0.4
    sigma: {from: 0.001, to: 0.05, count: 12, scale: log}
  - name: validity-beta
    sigma: 0.02
    beta: 0:0.4:0.04
