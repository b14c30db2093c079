"""Files, flags and Python values as one kind of tree, and the numbers and tables in them."""
