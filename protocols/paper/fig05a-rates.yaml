# R(J) for four values of beta.
experiment: rates
trials: 20
N: 100
J: 0.04:0.08:0.001
beta: [0, 0.2, 0.3, 0.4]
sigma: 0.001
