"""A terminal that shows any text as typed, in whatever width and encoding it has."""

from typing import TextIO

from rich.console import Console
from rich.text import Text

_SPELLED = str.maketrans(
    {"Δ": "d", "φ": "phi", "β": "beta", "σ": "sigma", "ε": "epsilon", "θ": "theta", "λ": "lambda"}
    | {"−": "-", "–": "-", "±": "+-", "×": "x", "…": "...", "₀": "0", "₁": "1", "√": "sqrt "}
    | {"→": "->", "│": "|", "└": "+", "─": "-", "┼": "+"}
)


class Screen(Console):
    def __init__(self, file: TextIO | None = None, stderr: bool = False) -> None:
        super().__init__(file=file, stderr=stderr, markup=False, highlight=False, emoji=False)
        self.unicode = self.encoding.startswith("utf")

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError

    def spell(self, text: str) -> str:
        """Text that this terminal can encode, so that it can be measured before it is laid out."""
        if not self.unicode:
            text = text.translate(_SPELLED)
        return text.encode(self.encoding, "backslashreplace").decode(self.encoding)

    def say(self, text: str | Text = "", style: str = "", wrap: bool = True) -> None:
        """Without `wrap`, the line is left whole, so that a path can be copied or searched for."""
        if isinstance(text, str) or not self.unicode:
            text = Text(self.spell(str(text)), style)
        self.print(text, soft_wrap=not wrap)
