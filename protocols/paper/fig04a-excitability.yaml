# The peak over starting states, and one-spike responses.
experiment: excitability
J: 0.02
beta: 0.4
sigma: 0
