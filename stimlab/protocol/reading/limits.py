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
EDGES, EDGE_FILE_BYTES = 400_000, 16 << 20
