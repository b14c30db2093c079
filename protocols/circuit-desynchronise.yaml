# At which phase does a pulse best break the synchrony of weakly coupled neurons?
experiment: prc
regime: spiking
N: 200
c: 0.03
sigma: 0.003
stimulus: {amplitude: [0.03, -0.03], width: 1}
models: [network]
trials: 100
