"""Run trials of a model and measure them. Every experiment builds on this."""
