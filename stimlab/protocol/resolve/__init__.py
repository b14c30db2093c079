"""Stack what was given on the defaults, and check that it fits together."""
