"""Measurements on the population mean X, made by the same code for every model."""
