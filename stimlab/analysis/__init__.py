"""Measurements on the population mean X, and statistics over trials, shared by every model."""
