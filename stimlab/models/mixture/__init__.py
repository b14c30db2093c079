"""The Gaussian groups behind `gaussian` and `mixture`."""
