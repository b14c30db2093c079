name: release-1.0.0
defaults: {N: 8, trials: 2}
protocols:
  - {experiment: prc, phases: 4, steps: 1000, sigma: [0, 0.001], amplitude: 0.01}
  - {experiment: pulse, steps: 12, start: 1, width: 2, amplitude: 0.15, sigma: 0}
  - {experiment: excitability, x0: [0.1, 0.3], y0: 0, steps: 60, models: network}
  - {experiment: rates, J: [0.04, 0.06], sigma: 0, beta: 0, steps: 2000}
  - {experiment: trace, steps: 5, regime: spiking, sigma: 0}
  - {experiment: threshold, width: [1, 10, 50], sigma: 0}
  - {experiment: entrain, period: [140, 150], amplitude: 0.01, sigma: 0, phases: 8}
  - {experiment: stability, J: [0.04, 0.05], beta: 0, steps: 200}
  - {experiment: trace, name: "a long name, which the first release folded so that its next line began with #3", steps: 2, models: network}
