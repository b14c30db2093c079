"""`stimlab infer`: the phase response of a real cell, estimated from its recording."""
