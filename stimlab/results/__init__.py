"""Results as plain data: the record of a result, its files, and the folder that holds them."""
