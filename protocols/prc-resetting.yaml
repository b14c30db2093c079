# From weak to strong resetting: a map of the shift over phase and amplitude.
experiment: prc
regime: spiking
trials: 20
stimulus:
  amplitude: 0.03:0.6:0.03
  width: 1
