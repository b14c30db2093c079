"""The `network` model, which simulates every neuron. Start with `engine`, then `state_layout`."""
