"""The Gaussian components behind the `gaussian` and `mixture` models. Start at `engine`."""
