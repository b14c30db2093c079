# The refractory curve: the threshold of a test pulse after a conditioning spike.
experiment: threshold
regime: excitable
trials: 20
stimulus:
  - {amplitude: 1, width: 1, start: 130:330:10}   # the first stimulus is the one searched
  - {amplitude: 0.2, width: 1, start: 100}        # this one stays as it is
