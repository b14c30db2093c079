"""Recorded cells: reading their files, and estimating a phase response from them."""
