# How does a delay in the coupling change the phase response?
experiment: prc
regime: spiking
N: 100
c: 0.1
delay: [0, 2, 4, 6]
stimulus: {amplitude: 0.008}
trials: 20
models: [network]
