"""Turn what the user wrote into a resolved protocol: one with every setting filled in and checked.

Settings arrive in *layers*. From the weakest to the strongest, these are a battery's `defaults`,
the protocol's own file or mapping, and the flags (or the keyword arguments of `stimlab.run`).
Beneath all layers lie the defaults, again from the weakest: those of the setting itself, of the
experiment, of the neuron's file, and of the neuron's regime.

Reading the input

- `load_protocols` is the entry point. It finds the protocols, expands batteries and folders, and
  hands the layers of each protocol to `resolver`.
- `settings_layers` reads one layer, and checks each of its values by itself.
- `neuron_file` reads the neuron that the layers name, and `neuron_equations` its equations.

Building one protocol, in the order in which `resolver` takes the steps

- `population_defaults` merges the layers, and collects the defaults for what they leave out.
- `connection_settings` reads spreads, graphs and connections.
- `neuron_parameters` chooses the neuron's regime and the values of its parameters.
- `automatic_defaults` computes the defaults that depend on the neuron's scales. If the neuron's
  file does not give those, `neuron_survey` measures them in a run without noise.
- `named_populations` repeats these steps for each population under `populations`.
- `circuit_settings` joins the populations and connections, and finds settings that have no effect.
- `stimulus_settings` merges the layers' stimuli, and fills in their defaults.
- `validation` checks that the finished settings fit together.

Two conventions hold throughout. Settings are flat: a nested key is a path, such as
`populations.E.N`, and the *top level* is whatever is written outside `populations`. And a mistake
does not stop the work: it is added to an `ErrorCollector`, with the file and line or the flag that
caused it, so that the user sees all mistakes at once.
"""
