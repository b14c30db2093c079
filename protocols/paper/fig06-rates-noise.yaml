# R(J) for four strengths of noise.
experiment: rates
trials: 20
N: 100
J: 0.03:0.07:0.001
beta: 0.2
sigma: [0.001, 0.01, 0.02, 0.05]
