"""Turn YAML files, flags and Python values into one kind of tree, and read text and numbers."""
