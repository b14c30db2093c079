"""Every value that the `status` column of a result can have."""

from enum import StrEnum


class Status(StrEnum):
    """Whether a row holds a measurement and, if it does not, why.

    Scripts test these words, so a released one never changes. Tables hold them as plain `str`.
    """

    OK = "ok"
    DIVERGED = "diverged"
    NO_OSCILLATION = "no-oscillation"
    NO_REARM = "no-rearm"
    NO_REST = "no-rest"
    NO_RESPONSE = "no-response"
    NO_FIXED_POINT = "no-fixed-point"
    NO_PULSES = "no-pulses"
    SPONTANEOUS = "spontaneous"
    MISSED = "missed"
    CUT_SHORT = "cut-short"
    CHAOTIC = "chaotic"
    NOT_APPLICABLE = "not-applicable"
    UNDETERMINED = "undetermined"

    @property
    def meaning(self) -> str:
        """What this status tells the user, as the reference manual prints it."""
        return _MEANINGS[self]


_MEANINGS = {
    Status.OK: "The row holds a measurement.",
    Status.DIVERGED: "The population mean X grew past `limit`, or stopped being a number.",
    Status.NO_OSCILLATION: "The population mean X had no rhythm.",
    Status.NO_REARM: "X spikes, but never falls below `rearm`, so no onset is counted.",
    Status.NO_REST: "The experiment starts from rest, and there is no stable rest state.",
    Status.NO_RESPONSE: "No stimulus that the search tried evoked an onset.",
    Status.NO_FIXED_POINT: "No fixed point was found near the neuron's rest state.",
    Status.NO_PULSES: "Too few recorded pulses fell at this phase.",
    Status.SPONTANEOUS: "The population fires without a stimulus, so it has no threshold.",
    Status.MISSED: "The population did not fire again after the stimulus.",
    Status.CUT_SHORT: "The run or the stimulus ended too early for the measurement.",
    Status.CHAOTIC: "The cycle is chaotic, so the adjoint method does not apply.",
    Status.NOT_APPLICABLE: "The method needs a Jacobian or a smooth cycle, and this has none.",
    Status.UNDETERMINED: "A rhythm neither locked nor slipped; or `infer` found no effect.",
}
