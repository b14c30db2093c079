"""From files, flags and Python mappings to validated, explicit settings. Imports no NumPy."""
