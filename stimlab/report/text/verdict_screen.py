"""Lay out the verdict of a result or a battery as the last lines of the screen.

Verdict: differ (tolerance 10%)
  meanfield, amplitude -0.01: differs by 38% (95% interval 14% to 69%), mostly
    at phases 0.02 to 0.16.
For a closer model, add: --models network,mixture
"""

import shlex
from collections.abc import Sequence
from pathlib import Path

from rich.text import Text

from stimlab.analysis.model_difference import AGREE, DIFFER, UNDETERMINED
from stimlab.report.text import verdict_wording
from stimlab.report.text.console import TerminalConsole
from stimlab.report.text.text_tables import FEW_COMPARISONS
from stimlab.report.text.verdict_wording import NextStep
from stimlab.results.battery_index import BatteryEntry
from stimlab.results.result_record import ResultRecord

_STYLES = {AGREE: "bold green", DIFFER: "bold red", UNDETERMINED: "bold yellow"}
_INDENT = "  "


def result_lines(
    screen: TerminalConsole, record: ResultRecord, max_comparisons: int = FEW_COMPARISONS
) -> list[Text]:
    """Return a result's verdict, or the reason that it has none, wrapped to the screen."""
    heading = verdict_wording.verdict_heading(record)
    if heading is None:
        reason, steps = verdict_wording.explain_no_verdict(record)
        return screen.wrap(reason) + _next_step_lines(screen, steps)

    lines = _heading_lines(screen, heading)
    for statement in verdict_wording.describe_comparisons(record, max_comparisons):
        paragraph = screen.wrap(f"{statement.headline}. {statement.detail}", indent=_INDENT)
        if statement.word:
            paragraph[0].highlight_regex(rf"(?<=: ){statement.word}s", _STYLES[statement.word])
        lines += paragraph
    return lines + _next_step_lines(screen, verdict_wording.next_steps(record))


def battery_lines(
    screen: TerminalConsole, entries: Sequence[BatteryEntry], folder: Path | None
) -> list[Text]:
    """Return a battery's verdict, which is its worst entry's, or no lines if no entry has one.

    `folder` is where it was saved, if it was.
    """
    words = [entry.agreement for entry in entries if entry.agreement]
    worst = verdict_wording.worst_verdict(words)
    if worst is None:
        return []
    lines = _heading_lines(screen, f"Verdict: {worst}")
    noun = "protocol" if len(words) == len(entries) else "judged protocol"
    lines += screen.wrap(f"{verdict_wording.count_verdicts(words, noun)}.", indent=_INDENT)

    if worst != AGREE and folder:
        entry = next(entry for entry in entries if entry.agreement == worst)
        command = f"stimlab show {shlex.quote(str(folder / entry.folder))}"
        # This line is not wrapped, so that the command can be copied.
        lines.append(Text(screen.make_encodable(f"For the details, run: {command}")))
    elif worst != AGREE:
        lines += screen.wrap("For the details, run one of the protocols by itself.")
    return lines


def _heading_lines(screen: TerminalConsole, heading: str) -> list[Text]:
    """Wrap the line that starts with "Verdict:", and colour its word."""
    lines = screen.wrap(heading, "bold")
    for word, style in _STYLES.items():
        lines[0].highlight_words([word], style)
    return lines


def _next_step_lines(screen: TerminalConsole, steps: Sequence[NextStep]) -> list[Text]:
    """Lay out the next steps with their flags aligned, each above its outlook."""
    purpose_width = max((len(step.purpose) for step in steps), default=0)
    lines = []
    for step in steps:
        one_line = f"{step.purpose.ljust(purpose_width)} {step.action}"
        if len(one_line) <= screen.text_width:
            lines += screen.wrap(one_line)
        else:  # Keep the flags together.
            lines += screen.wrap(step.purpose) + screen.wrap(step.action, indent=_INDENT)
        lines += screen.wrap(step.outlook, indent=_INDENT)
    return lines
