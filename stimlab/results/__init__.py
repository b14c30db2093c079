"""Results as plain data: the record, its files and folder, and where it came from."""
