# R(J) for three sizes of population under strong noise.
experiment: rates
trials: 20
N: [100, 500, 1500]
J: 0.03:0.07:0.001
beta: 0.2
sigma: 0.05
