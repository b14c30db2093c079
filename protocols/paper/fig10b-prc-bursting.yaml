# Phase response of the bursting population.
experiment: prc
regime: bursting
N: 500
sigma: 0.001
stimulus: {amplitude: [0.01, -0.01], width: 1}
