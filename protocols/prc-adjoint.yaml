# The infinitesimal phase response of regular spiking, from the Jacobians.
experiment: prc
regime: spiking
method: adjoint
models: [meanfield, gaussian]   # the noisy models have no Jacobian
stimulus: {amplitude: 1.0e-5}   # the result is proportional to it
