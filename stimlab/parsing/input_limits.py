"""Limits on the size of input, each well above real use. docs/protocols.md states them.

They turn a wrong file or a slip of the keyboard into an error message before it fills the memory.
"""

FILE_BYTES = 1 << 20
"""The largest protocol, neuron or waveform file: 1 MiB."""

LIST_FILE_BYTES = 16 << 20
"""The largest file that lists edges, events or pulses: 16 MiB."""

RECORDING_BYTES = 2 << 30
"""The largest file of sampled channels: 2 GiB."""

DEPTH = 20
"""The deepest nesting of lists and mappings in a document, or of batteries in one another."""

NODES = 200_000
"""The most values in one YAML document, with every alias expanded."""

POINTS = 1_000_000
"""The most points in a sweep."""

ENTRIES = 10_000
"""The most protocols in one battery, with nested batteries expanded."""

STIMULI = 1000
"""The most stimuli in one protocol."""

POPULATIONS = 100
"""The most populations in one protocol."""

CONNECTIONS = 1000
"""The most connections between or within populations in one protocol."""

EDGES = 400_000
"""The most edges in a graph that is given as a list."""

SAMPLES = 50_000_000
"""The most samples in one recording."""
