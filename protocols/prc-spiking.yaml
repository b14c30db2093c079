# Phase response of a spiking population to a brief pulse of either sign.
experiment: prc
regime: spiking               # J = 0.055, beta = 0; a J or beta given here would beat it
stimulus:
  amplitude: [0.008, -0.008]  # a list or a range (start:stop:step) makes a sweep
  width: 1                    # in steps

# These are the defaults. While they are left out, a battery's `defaults` can set them.
# models: [network, meanfield]
# N: 500
# sigma: 0.001
# phases: 50
# trials: 100
# seed: 0
