# A kick to x = 0.3 gives one spike at beta = 0.4, and three at beta = 0.25.
experiment: pulse
J: 0.02
beta: [0.4, 0.25]
sigma: 0
trials: 1
steps: 200
stimulus: {amplitude: 0.28, width: 1, start: 20}
