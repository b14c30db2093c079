"""Check that the examples in the manual and the help run, and that the manual is up to date.

The language of a fenced block decides what happens to it:

- `sh`: each line that starts with `stimlab ` is run, at small sizes.
- `yaml`: the block is run as a protocol, at small sizes. If its first line is `# name.yaml`, it is
  saved under that name instead, for the page's commands to use.
- `python`: the page's blocks are run in order, as one script.
- Any other language (`console`, `py`, `text`) is not run.
"""

import re
import runpy
from pathlib import Path

import cells
import pytest
from support import ROOT

from stimlab.experiments import EXPERIMENTS

README = ROOT / "README.md"
DOCS = ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]

# These flags go after an example's own, and so override them.
SMALL_RUN = ["--N", "8", "--trials", "1", "--steps", "500", "--no-plot"]
# Entrainment needs several repeats of the stimulus, but two periods are enough to sweep.
SMALL_ENTRAINMENT = ["--period", "140,150", "--steps", "3000"]
# Some neurons have cycles too long for 500 steps.
SMALL_RUN_OF_OTHER_NEURON = ["--steps", "2000"]

EXIT_OK = 0
EXIT_MODELS_DO_NOT_AGREE = 3

for_each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


def code_blocks(page, language):
    """Return the text of each fenced block of that language on the page."""
    pattern = rf"^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def declared_file_name(yaml_block):
    """Return the name in a block's first line, as in `# study.yaml`, or None if it has none."""
    match = re.match(r"# (\w+\.yaml)\n", yaml_block)
    return match[1] if match else None


def links(page):
    """Return the (path, anchor) of each Markdown link on the page. Either may be empty."""
    return re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))


def anchors(page):
    """Return the anchor that GitHub gives to each heading of the page."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def reads_recordings(arguments):
    """Return whether the command is `infer`, or runs a protocol file that lists recordings."""
    if arguments[0] == "infer":
        return True
    if len(arguments) < 2:
        return False
    protocol = Path(arguments[1])
    return protocol.is_file() and "recordings:" in protocol.read_text("utf-8")


def flags_for_small_run(arguments):
    """Return the flags that make the command quick, or none if it simulates nothing."""
    command = arguments[0]
    if command not in (*EXPERIMENTS, "run"):
        return []
    flags = list(SMALL_RUN)
    if command == "entrain":
        flags += SMALL_ENTRAINMENT
    if "--neuron" in arguments:
        flags += SMALL_RUN_OF_OTHER_NEURON
    return flags


def run_example(cli, line):
    """Run a shell line that starts with `stimlab`, at small sizes, and assert that it succeeds.

    The line may end with `> FILE` or a comment. It is split at spaces, so it cannot use quotes.
    """
    without_comment = line.split("#")[0]
    command, _, output_file = without_comment.partition(">")
    arguments = command.split()[1:]
    if reads_recordings(arguments):
        cells.write_files()
    else:
        arguments += flags_for_small_run(arguments)
    outcome = cli(arguments)
    assert outcome.code == EXIT_OK, f"{line}\n{outcome.err}"
    if output_file:
        Path(output_file.strip()).write_text(outcome.out)


@for_each_page
def test_the_examples_on_a_page_run(cli, page):
    for block in code_blocks(page, "yaml"):
        file_name = declared_file_name(block)
        if file_name:
            Path(file_name).write_text(block, "utf-8")
        else:
            Path("example.yaml").write_text(block, "utf-8")
            run_example(cli, "stimlab run example.yaml")
    for line in "".join(code_blocks(page, "sh")).splitlines():
        if line.startswith("stimlab "):
            run_example(cli, line)
    exec("".join(code_blocks(page, "python")), {})


@for_each_page
def test_the_links_on_a_page_lead_somewhere(page):
    broken = []
    for path, anchor in links(page):
        target = page.parent / path if path else page
        if not target.exists():
            broken.append(path)
        elif anchor and anchor not in anchors(target):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_tutorials_battery_passes_its_check_until_the_noise_is_strong(cli):
    for block in code_blocks(DOCS / "guide" / "tutorial.md", "yaml"):
        Path(declared_file_name(block)).write_text(block, "utf-8")
    command = "run study.yaml --check --no-save"
    assert cli(command).code == EXIT_OK
    assert cli(f"{command} --sigma 1").code == EXIT_MODELS_DO_NOT_AGREE


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_examples_in_an_experiments_help_run(cli, name):
    assert "Examples" in cli([name, "--help"]).out
    for line in EXPERIMENTS[name].examples:
        run_example(cli, line)


def test_the_reference_is_current():
    page = runpy.run_path(ROOT / "docs" / "make_reference.py")["page"]()
    assert (ROOT / "docs" / "reference" / "settings.md").read_text("utf-8") == page


def test_ci_runs_the_readmes_test_command():
    (command,) = (block for block in code_blocks(README, "sh") if "pytest" in block)
    assert command in (ROOT / ".ci" / "run").read_text()
