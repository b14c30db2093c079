"""Limits on the size of input, each well above real use, as in docs/reference/file-formats.md.

They turn a wrong file or a slip of the keyboard into an error message before it fills the memory.
"""

MAX_FILE_BYTES = 1 << 20
"""The largest protocol, neuron or waveform file: 1 MiB."""

MAX_LIST_FILE_BYTES = 16 << 20
"""The largest file that lists edges, events or pulses: 16 MiB."""

MAX_RECORDING_BYTES = 2 << 30
"""The largest file of sampled channels: 2 GiB."""

MAX_NESTING_DEPTH = 20
"""The deepest nesting of lists and mappings in a document, or of batteries in one another."""

MAX_YAML_VALUES = 200_000
"""The most values in one YAML document, with every alias expanded."""

MAX_SWEEP_POINTS = 1_000_000
"""The most points in a sweep."""

MAX_BATTERY_ENTRIES = 10_000
"""The most protocols in one battery, with nested batteries expanded."""

MAX_STIMULI = 1000
"""The most stimuli in one protocol."""

MAX_POPULATIONS = 100
"""The most populations in one protocol."""

MAX_CONNECTIONS = 1000
"""The most connections between or within populations in one protocol."""

MAX_EDGES = 400_000
"""The most edges in a graph that is given as a list."""

MAX_RECORDING_SAMPLES = 50_000_000
"""The most samples in one recording."""
