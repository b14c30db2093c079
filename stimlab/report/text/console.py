"""A console that prints any text literally, in whatever width and encoding the terminal has."""

import textwrap
from collections.abc import Iterable
from typing import TextIO

from rich.console import Console
from rich.text import Text

STANDARD_WIDTH = 80
"""Sentences, charts and the summary screen stay within this many columns on a wider terminal."""
_MIN_WRAP_WIDTH = 10  # Leaves room for some text after the deepest indent.

_ASCII_SPELLINGS = str.maketrans(
    {"Δ": "d", "φ": "phi", "β": "beta", "σ": "sigma", "ε": "epsilon", "θ": "theta", "λ": "lambda"}
    | {"−": "-", "–": "-", "±": "+-", "×": "x", "…": "...", "₀": "0", "₁": "1", "√": "sqrt "}
    | {"→": "->", "│": "|", "└": "+", "─": "-", "┼": "+"}
)


class TerminalConsole(Console):
    """A rich console that reads no markup, so that a name such as `a[red]` is shown as typed."""

    def __init__(self, file: TextIO | None = None, stderr: bool = False) -> None:
        super().__init__(file=file, stderr=stderr, markup=False, highlight=False, emoji=False)
        self.has_unicode = self.encoding.startswith("utf")

    @property
    def text_width(self) -> int:
        """The number of columns at which sentences wrap."""
        return max(min(self.width, STANDARD_WIDTH), _MIN_WRAP_WIDTH)

    def on_broken_pipe(self) -> None:
        """Raise `BrokenPipeError` for the command to handle, where rich would exit with code 1."""
        raise BrokenPipeError

    def make_encodable(self, text: str) -> str:
        """Return the text with each character that the terminal cannot encode spelt out.

        Spelling changes the length ("φ" becomes "phi"), so do this before measuring the text.
        """
        if not self.has_unicode:
            text = text.translate(_ASCII_SPELLINGS)
        return text.encode(self.encoding, "backslashreplace").decode(self.encoding)

    def wrap(self, text: str, style: str = "", indent: str = "") -> list[Text]:
        """Break a paragraph into lines, of which all but the first are indented two more columns.

        Lines never break at a hyphen, so that flags such as `--max-trials` stay whole.
        """
        lines = textwrap.wrap(
            self.make_encodable(text),
            self.text_width,
            initial_indent=indent,
            subsequent_indent=indent + "  ",
            break_on_hyphens=False,
        )
        return [Text(line, style) for line in lines]

    def print_line(self, text: str | Text = "", style: str = "") -> None:
        """Print one line, wrapped if the terminal is too narrow for it."""
        if isinstance(text, str) or not self.has_unicode:
            text = Text(self.make_encodable(str(text)), style)
        self.print(text, soft_wrap=False)

    def print_lines(self, lines: Iterable[Text]) -> None:
        """Print lines that are already laid out. A long one stays whole, so it can be copied."""
        for line in lines:
            self.print(line, soft_wrap=True)
