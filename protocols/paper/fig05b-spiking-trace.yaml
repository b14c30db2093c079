# Collective chaotic spiking in both models.
experiment: trace
N: 100
J: 0.06
beta: 0.4
sigma: 0.001
steps: 1000
