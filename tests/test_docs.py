"""The docs' and the help's examples run, at small sizes, and the reference is current."""

import re
import runpy
from pathlib import Path

import cells
import pytest
from support import ROOT

from stimlab.experiments import EXPERIMENTS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = {"--N": "8", "--trials": "1", "--steps": "500"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def _text(word):
    return Path(word).read_text("utf-8") if Path(word).is_file() else ""


def run_small(cli, line):
    command, _, target = line.split("#")[0].partition(">")
    words = command.split()[1:]
    if words[0] == "infer" or "recordings:" in "".join(map(_text, words[1:2])):
        cells.write_files()
    elif words[0] in (*EXPERIMENTS, "run"):
        words += [word for pair in SMALL.items() for word in pair] + ["--no-plot"]
        words += ["--period", "140,150", "--steps", "3000"] if words[0] == "entrain" else []
        words += ["--steps", "2000"] if "--neuron" in words else []
    outcome = cli(words)
    assert outcome.code == 0, f"{line}\n{outcome.err}"
    if target:
        Path(target.strip()).write_text(outcome.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(cli, page):
    for text in blocks(page, "yaml"):
        if named := re.match(r"# (\w+\.yaml)\n", text):  # The page's commands use it.
            Path(named[1]).write_text(text, "utf-8")
        else:
            Path("example.yaml").write_text(text, "utf-8")
            run_small(cli, "stimlab run example.yaml")
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("stimlab "):
            run_small(cli, line)
    exec("".join(blocks(page, "python")), {})
    for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (link, anchor)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_tutorials_battery_passes_its_check_until_the_noise_is_strong(cli):
    for text in blocks(ROOT / "docs" / "tutorial.md", "yaml"):
        Path(text.split()[1]).write_text(text, "utf-8")
    line = "run study.yaml --check --no-save"
    assert (cli(line).code, cli(f"{line} --sigma 1").code) == (0, 3)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_helps_examples_run(cli, name):
    assert "Examples" in cli([name, "--help"]).out
    for line in EXPERIMENTS[name].examples:
        run_small(cli, line)


def test_the_reference_is_current():
    page = runpy.run_path(ROOT / "docs" / "make_reference.py")["page"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == page


def test_ci_runs_the_readmes_test_command():
    (command,) = (block for block in blocks(PAGES[0], "sh") if "pytest" in block)
    assert command in (ROOT / ".ci" / "run").read_text()
