name: release-1.1.0
defaults: {N: 8, trials: 2}
protocols:
  - {experiment: prc, phases: 4, steps: 1000, amplitude: 0.01}
  - {experiment: pulse, steps: 12, start: 1, width: 2, amplitude: 0.15, sigma: 0}
  - {experiment: excitability, x0: [0.1, 0.3], y0: 0, steps: 20, models: network}
  - {experiment: rates, J: [0.04, 0.06], sigma: 0, beta: 0, steps: 2000}
  - {experiment: trace, steps: 5, regime: spiking, sigma: 0}
  - {experiment: threshold, width: [1, 10, 50], sigma: 0}
  - {experiment: entrain, period: [140, 150], amplitude: 0.01, sigma: 0, phases: 8}
  - {experiment: stability, J: [0.04, 0.05], beta: 0, steps: 200}
  - {experiment: trace, name: shipped-neuron, neuron: izhikevich, steps: 5, watch: 2}
  - experiment: trace
    name: inline-neuron
    neuron:
      name: leaky
      parameters: {leak: 0.9}
      state: {x: 0.5}
      next: {x: leak*x + I}
    sigma: 0.01
    steps: 5
    watch: 2
  - experiment: pulse
    name: circuit
    populations:
      E: {spread: {J: 0.001}, c: 0.3, graph: {kind: ring, degree: 2}}
      I: {N: 4}
    connections:
      - {from: E, to: I, kind: chemical, strength: 0.2, level: 0.2, reversal: 0.6, delay: 2}
    stimulus: {target: E, fraction: 0.5, start: 1, width: 2, amplitude: 0.3}
    observe: I
    models: network
    steps: 12
    watch: 2
  - {experiment: trace, name: mixture, regime: spiking, models: [gaussian, mixture], N: inf, steps: 5}
  - {experiment: rates, name: kept-trials, J: 0.06, beta: 0, steps: 2000, keep_trials: true}
  - experiment: infer
    phases: 4
    events: [0, 1.006, 2.011, 3.011, 3.949, 4.943, 5.928, 6.923, 7.878, 8.879, 9.836, 10.839,
      11.824, 12.824, 13.763, 14.756, 15.753, 16.755, 17.717, 18.718, 19.687, 20.693,
      21.671, 22.676, 23.619, 24.62, 25.624, 26.627, 27.57, 28.565, 29.549, 30.55,
      31.518, 32.519, 33.478, 34.478, 35.471, 36.474, 37.408, 38.406, 39.397, 40.407,
      41.359, 42.362, 43.332, 44.33, 45.303, 46.308, 47.249, 48.253, 49.245, 50.243,
      51.193, 52.2, 53.173, 54.166, 55.134, 56.137, 57.09, 58.091, 59.08]
    pulses: [1.076, 3.463, 5.777, 7.219, 9.557, 10.979, 13.345, 15.66, 17.121, 19.466, 20.903,
      23.268, 24.674, 27.063, 29.382, 30.829, 33.18, 34.602, 36.979, 39.294, 40.756,
      43.093, 44.523, 46.883, 48.29, 50.662, 53.001, 54.43, 56.783, 58.198]
