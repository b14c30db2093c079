# Rebound firing: the least inhibition whose release evokes a spike.
experiment: threshold
regime: excitable
trials: 20
stimulus:
  amplitude: -1   # search downwards
  width: [5, 10, 20, 50, 100]
