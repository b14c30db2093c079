# Collective bursting in both models.
experiment: trace
N: 100
J: 0.08
beta: 0.2
sigma: 0.001
steps: 1000
