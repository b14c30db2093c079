"""Draw a panel as lines of text."""

import numpy as np
import plotille
from rich.text import Text

from stimlab.models import REFERENCE
from stimlab.report.elements import Curve, Heat, Panel, is_flat, look, widened
from stimlab.report.text.text_tables import cell

_HEIGHT = 9
_SHADES = " .:-=+*#%@"
_SIGNED = "#=-. .+*@"
_TINTS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_DATA = "points", "trace", "dots", "marks", "raster"


def chart(panel: Panel, width: int, braille: bool) -> list[Text]:
    """Nothing if the panel has nothing to show."""
    columns = min(width, 80) - 12
    drawn = _heat(panel.heat, columns) if panel.heat else _curves(panel, columns, braille)
    if not drawn or columns < 16:
        return []
    body, x, y, key = drawn
    left, right = (panel.xticks[0], panel.xticks[-1]) if panel.xticks else (cell(v) for v in x)
    bottom, top = (panel.yticks[0], panel.yticks[-1]) if panel.yticks else (cell(v, 3) for v in y)
    title = ", ".join(filter(None, [f"{panel.ylabel} against {panel.xlabel}", panel.title]))
    lines = [Text(title + (" (log axes)" if panel.xlog and panel.ylog else ""), "bold")]
    zero = None if panel.heat or panel.ylog or panel.extent else _zero_row(*y)
    labels = {zero: "0", 0: top, len(body) - 1: bottom}
    for k, line in enumerate(body):
        edge = Text(f"{labels.get(k, ''):>9} {'┼' if k == zero else '│'}")
        lines.append(edge + (_ruled(line) if k == zero else line))
    lines.append(Text(f"{'':>9} └{'─' * columns}"))
    lines.append(Text(f"{'':>11}{left} {right:>{max(columns - len(left) - 1, 0)}}"))
    return [*lines, *(Text(" " * 11) + part for part in key.split())]


def _zero_row(low: float, high: float) -> int | None:
    """Counted from the top; None if 0 is out of range."""
    if not low <= 0 <= high:
        return None
    dots = 4 * _HEIGHT
    return _HEIGHT - 1 - round(-low / (high - low) * (dots - 1)) // 4


def _ruled(line: Text) -> Text:
    """With a rule in the gaps between its marks."""
    ruled = line.copy()
    ruled.plain = line.plain.replace(" ", "─")
    return ruled


def _curves(panel: Panel, columns: int, braille: bool) -> tuple | None:
    curves = []
    for curve in panel.curves:
        x, y = (
            np.log(v) if log else v for v, log in ((curve.x, panel.xlog), (curve.y, panel.ylog))
        )
        if curve.style in _DATA and np.isfinite(x + y).any():
            curves.append((curve, np.where(np.isfinite(y), x, np.nan), y))
    if all(len(curve.x) < (1 if panel.extent else 2) for curve, _, _ in curves):
        return None
    ends = [
        [float(f(np.concatenate([c[k] for c in curves]))) for f in (np.nanmin, np.nanmax)]
        for k in (1, 2)
    ]
    if panel.extent:
        ends = [[float(low), float(high)] for low, high in panel.extent]
    if panel.zero_line:
        ends[1] = [min(ends[1][0], 0.0), max(ends[1][1], 0.0)]
    ends = [[*widened(*pair)] if is_flat(pair[0], pair[1], panel.least) else pair for pair in ends]
    canvas = plotille.Canvas(columns, _HEIGHT, mode="rgb")
    key: dict[str, Text] = {}
    tints = sorted({curve.tint for curve, _, _ in curves if curve.tint is not None})
    for curve, *values in curves:
        # Onto the canvas's unit square, just inside its last dots.
        x, y = (
            (v - low) / (high - low) * (1 - 1 / dots)
            for v, (low, high), dots in zip(values, ends, (2 * columns, 4 * _HEIGHT))
        )
        colour, _, letter = look(curve.model)
        if curve.tint is not None:
            colour = _TINTS[tints.index(curve.tint) % len(_TINTS)]
            letter = _letter(curve, tints)
        rgb = tuple(bytes.fromhex(colour[1:]))
        joined = curve.style == "trace" or (curve.style == "points" and not letter)
        is_long = curve.style == "trace" or (curve.style == "points" and len(x) > 8 * columns)
        points = _outline(x, y, columns) if is_long else list(zip(x, y))
        for a, b in zip(points, points[1:] if joined else ()):
            if np.isfinite([*a, *b]).all():
                canvas.line(*a, *b, color=rgb)
        marked = bool(letter) and curve.style != "dots"
        stride = max(1, len(points) // (columns // (4 if joined else 2))) if marked else 1
        for point in points[::stride]:
            if np.isfinite(point).all():
                canvas.point(*point, color=rgb, marker=letter if marked else None)
        symbol = letter if marked else "⠒⠒" if braille else ".."
        name = str(curve.model) if curve.tint is None and not panel.extent else curve.label
        key[name] = Text.assemble((symbol, colour), f" {name}")
    picture = canvas.plot("\n").replace("\u2800", " ")
    if not braille:
        picture = "".join(_ascii(c) if "\u2800" < c <= "\u28ff" else c for c in picture)
    x_ends, y_ends = (
        np.exp(e).tolist() if log else e for e, log in zip(ends, (panel.xlog, panel.ylog))
    )
    body = [Text.from_ansi(line) for line in picture.split("\n")]
    return body, x_ends, y_ends, Text("\n" if tints else "   ").join(key.values())


def _letter(curve: Curve, tints: list[float]) -> str:
    """Without colour, a letter tells the members of a family apart: a capital for the network."""
    letter = chr(ord("a") + tints.index(curve.tint or 0) % 26)
    return letter.upper() if curve.model == REFERENCE else letter


def _ascii(braille: str) -> str:
    dots = ord(braille) - 0x2800
    upper, lower = dots & 0b00011011, dots & 0b11100100
    return ":" if upper and lower else "'" if upper else "."


def _outline(x: np.ndarray, y: np.ndarray, columns: int) -> list[tuple[float, float]]:
    """A long trace as the lowest and highest point of each stretch, so that no spike is lost."""
    stretches = np.array_split(np.arange(len(x)), min(len(x), 2 * columns))
    picks = [sorted({s[np.argmin(y[s])], s[np.argmax(y[s])]}) for s in stretches]
    return [(x[k], y[k]) for pick in picks for k in pick]


def _heat(heat: Heat, columns: int) -> tuple | None:
    if np.isnan(heat.z).all():
        return None
    across = np.arange(columns) * len(heat.x) // columns
    down = np.linspace(len(heat.y) - 1, 0, min(len(heat.y), 12)).round().astype(int)
    z, (low, high) = heat.z[np.ix_(down, across)], heat.limits
    if heat.categories:
        shades = "#o+x*=%@&~^"[: len(heat.categories)]
        key = "  ".join(f"{shade} {name}" for shade, name in zip(shades, heat.categories))
    else:
        shades = _SIGNED if heat.scale == "signed" else _SHADES
        z = (z - low) / (high - low) * (len(shades) - 1)
        key = f"{heat.label}: {cell(low, 3)} [{shades}] {cell(high, 3)}"
    blank = " " if heat.categories else "?"
    body = [Text("".join(blank if np.isnan(v) else shades[round(v)] for v in row)) for row in z]
    return body, heat.x[[0, -1]].tolist(), heat.y[[0, -1]].tolist(), Text(key)
