# The strength-duration curve, with rheobase and chronaxie.
experiment: threshold
regime: excitable
stimulus:
  amplitude: 1    # only its sign counts: the search scales it
  width: [1, 2, 3, 5, 7, 10, 20, 50, 100]
