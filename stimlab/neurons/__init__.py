"""Neurons as equations: from text to a checked tree, and what follows from that tree."""
