# The point at which the paper reports skipped bursts.
experiment: trace
N: 100
J: 0.058
beta: 0.2
sigma: 0.01
steps: 3000
