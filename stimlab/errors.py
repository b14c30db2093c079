"""The exceptions that stimlab raises. Each message says what went wrong and how to fix it."""


class StimlabError(Exception):
    """The base class of every error that stimlab raises on purpose."""

    exit_code = 1
    """The status with which the command line exits on this error."""


class InputError(StimlabError, ValueError):
    """A protocol, flag, folder or address cannot be used. Nothing was simulated.

    Attributes:
        problems: One message for each thing that is wrong, so that all can be fixed at once.
    """

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class NoResultError(StimlabError):
    """The run gave nothing to report, for example because every model diverged."""
