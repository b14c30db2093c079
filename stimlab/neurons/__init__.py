"""Neurons as equations: the text of a neuron file, its expression trees, and work on those trees.

`parsing` turns text into the trees of `tree`, and `definition` gathers them into a `Neuron`. The
other modules evaluate, differentiate or rewrite the trees, or find fixed points and nullclines.
"""
