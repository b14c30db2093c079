# Phase response of the spiking population.
experiment: prc
regime: spiking
N: 500
sigma: 0.001
stimulus: {amplitude: [0.008, -0.008], width: 1}
