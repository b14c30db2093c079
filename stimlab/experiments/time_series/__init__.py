"""`stimlab pulse` and `stimlab trace`: time series from rest, and of a free run."""
