"""Read recordings of a real cell, and estimate its phase response curve (PRC) from them.

Whatever its source, a recording becomes a list of sweeps, each with the times of its events
(spikes) and its stimulus. Either of two methods then estimates Z(φ), the phase advance in cycles
for a unit of charge: the direct method for brief pulses, or a fit of a phase model for any current.

`stimlab infer` is the command that uses this package. docs/methods/inference.md gives the methods.
"""
