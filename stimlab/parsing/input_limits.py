"""Limits on input, each well above real use. docs/protocols.md states them."""

FILE_BYTES = 1 << 20
DEPTH = 20
NODES = 200_000
"""Values in one document, with every alias expanded."""
POINTS = 1_000_000
ENTRIES = 10_000
"""Protocols in one battery, with nested batteries expanded."""
STIMULI = 1000
POPULATIONS, CONNECTIONS = 100, 1000
EDGES = 400_000
LIST_FILE_BYTES = 16 << 20
"""Of a list of edges, events or pulses."""
SAMPLES, RECORDING_BYTES = 50_000_000, 2 << 30
