"""`stimlab rates`: the firing rate, period and regime of a free-running population."""
