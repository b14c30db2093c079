"""`stimlab prc`: the phase response curve, by the direct or the adjoint method."""
