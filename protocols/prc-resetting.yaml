# From weak to strong resetting: a map of the shift over phase and amplitude.
experiment: prc
regime: spiking
trials: 20
stimulus:
  amplitude: 0.02:0.4:0.02
  width: 1
