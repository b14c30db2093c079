"""`stimlab excitability`: the starting states from which a population fires."""
