"""stimlab's exceptions. Each message names the cause and the mend."""


class StimlabError(Exception):
    """The root of every error that stimlab raises on purpose."""

    exit_code = 1


class InputError(StimlabError, ValueError):
    """A protocol, flag, folder or address that cannot be used. Nothing was simulated."""

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class NoResultError(StimlabError):
    """The run gave nothing to report: every model diverged, say, or none oscillated."""
