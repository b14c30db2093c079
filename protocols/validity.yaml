# Each reduced model's error against the network: for the default neuron, and then beyond it.
name: validity
defaults:
  experiment: rates
  models: [network, gaussian, mixture]
  N: 1000
  trials: 8
protocols:
  - &paper
    name: validity-sigma
    models: [network, meanfield, gaussian, mixture]
    N: 100
    trials: 20
    J: 0.04:0.08:0.002
    beta: 0.4
    sigma: {from: 0.001, to: 0.05, count: 12, scale: log}
  - {<<: *paper, name: validity-beta, sigma: 0.02, beta: "0:0.4:0.04"}
  - {name: validity-coupling, J: 0.06, beta: [0.1, 0.4], sigma: 0.01, c: [0.02, 0.03, 0.05, 0.3]}
  - {name: validity-levels, J: 0.06, beta: 0.4, sigma: 0.01, c: 0.03, theta: 0.1}
  - {name: validity-spread, regime: bursting, spread: {J: 0.02}}
  - {name: validity-spread-noise, J: 0.08, beta: 0.4, sigma: 0.02, spread: {J: 0.01}}
  - {name: validity-spread-wide, J: 0.07, beta: 0.4, sigma: 0.01, c: [0.05, 0.5], spread: {J: 0.02}}
  - {name: validity-spread-weak, regime: bursting, c: [0.03, 0.05], sigma: [0.001, 0.01], spread: {J: 0.01}}
  - {name: validity-delay, regime: bursting, c: 0.1, sigma: 0.01, delay: 10}
  - {name: validity-chialvo, neuron: chialvo, regime: spiking, c: 0.1, sigma: 0.005}
  - {name: validity-chialvo-chaotic, neuron: chialvo, regime: chaotic, c: 0.3, steps: 100000}
  - {name: validity-izhikevich, neuron: izhikevich, regime: spiking, c: 0.1, sigma: 1}
  - {name: validity-rulkov, neuron: rulkov, parameters: {sigma: 0.2}, c: 0.1, sigma: 0.01}
  - {name: validity-rulkov-spread, neuron: rulkov, parameters: {sigma: 0.2}, c: 0.1, sigma: 0.01, spread: {sigma: 0.05}}
  - {name: validity-chialvo-weak, neuron: chialvo, regime: spiking, c: 0.02, sigma: 0.005}
  - &ktz {name: validity-ktz, neuron: ktz, regime: bursting, theta: 0, c: 0.2, sigma: 0.002}
  - {<<: *ktz, name: validity-ktz-weak, c: 0.05, sigma: 0.005, groups: [24, 384]}
  - name: validity-rulkov-chaotic
    neuron: rulkov-chaotic
    regime: bursting
    c: 0.1
    sigma: 0.03
    groups: [24, 384]
  - {name: validity-hodgkin-huxley, neuron: hodgkin-huxley, regime: spiking, N: 100, sigma: 20}
