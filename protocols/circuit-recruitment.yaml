# How many neurons must a pulse reach to fire the population?
experiment: pulse
regime: excitable
N: 200
c: 0.2
sigma: 0.01
stimulus: {amplitude: 0.1, start: 20, width: 5, fraction: "0.2:0.6:0.05"}
steps: 200
models: [network]
