"""Compiled code: compiling, caching, lanes and noise."""
