"""How `network` lays out, wires and steps its neurons one by one."""
