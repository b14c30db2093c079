"""Each default command against release 1.0.0's, taken from this repository's history.

python tests/benchmarks/release.py
"""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scaling import best

from stimlab.experiments import EXPERIMENTS

ROOT = Path(__file__).parents[2]
RELEASE = "29e61b7"


def unpack(folder, revision=RELEASE):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", revision])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder, quiet=1)  # As an install does.


def command(source, line):
    def call():
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(
                [sys.executable, "-m", "stimlab", *line.split()],
                env=os.environ | {"PYTHONPATH": str(source)},
                cwd=scratch,
                check=True,
                capture_output=True,
            )

    return call


if __name__ == "__main__":
    print("| command | seconds | against 1.0.0 | with `--format csv` |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as old:
        unpack(old)
        compileall.compile_dir(ROOT / "stimlab", quiet=1)
        for line in "prc --regime bursting", *(name for name in EXPERIMENTS if name != "infer"):
            lines = line, f"{line} --format csv"
            calls = [command(source, each) for each in lines for source in (ROOT, old)]
            now, before, bare, bare_before = best(*calls, repeats=4)
            print(
                f"| `{line}` | {now:.1f} | {now / before:.2f} | {bare / bare_before:.2f} |",
                flush=True,
            )
