"""Settings that are each sound, but do not fit together."""

import math
from collections.abc import Iterator

from stimlab.models import MODELS, REFERENCE
from stimlab.neurons.tree import INPUT
from stimlab.protocol.reading.numbers import each
from stimlab.protocol.resolving.layers import Fields
from stimlab.protocol.spec import Protocol


def misfits(protocol: Protocol, given: Fields) -> Iterator[tuple[str, ...]]:
    """Each a message, and then the keys that may be at fault."""
    settings, neuron = protocol.settings, protocol.neuron
    for regime in each(settings.get("regime")) if "theta" in protocol.design.keys else ():
        levels = {**neuron.regimes.get(regime, {}), **settings}
        theta, rearm = levels.get("theta", math.inf), levels.get("rearm", -math.inf)
        if rearm >= theta:
            yield f"rearm ({rearm:g}) must be below theta ({theta:g}).", "rearm", "theta"
    most, first = settings.get("max_trials", math.inf), settings.get("trials", 1)
    if "max_trials" in given and most < first:
        mend = "Raise it, or lower `trials`."
        yield f"{most} is fewer than the first {first} trials. {mend}", "max_trials"
    for model in settings.get("models", ()):
        if MODELS[model].per_neuron and math.inf in each(settings.get("N")):
            others = ", or leave it out: --models mixture,meanfield" if neuron.is_papers else ""
            yield (
                f"{model} simulates each neuron, so N cannot be inf. Give a finite N{others}.",
                "N",
            )
        if model != REFERENCE and not neuron.is_papers:
            mend = f"For {neuron.name}, use --models network."
            yield f"{model} is written for the paper's neuron alone. {mend}", "models"
    if "y0" in settings and len(neuron.start) == 1:
        yield f"{neuron.name} has no second variable. Leave this out.", "y0"
    if protocol.stimuli and INPUT not in neuron.equations.reads(neuron.equations.next):
        mend = "Add `+ I` to the line of `next` where the current enters."
        yield f"{neuron.name} has no I, so a stimulus cannot reach it. {mend}", "neuron"
