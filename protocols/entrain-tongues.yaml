# Arnold tongues of a spiking population under a pulse train, from 3:1 to 1:2.
experiment: entrain
regime: spiking
N: 100
trials: 1
stimulus:
  shape: train
  width: 1
  period: 40:320:2
  amplitude: 0.01:0.12:0.01
