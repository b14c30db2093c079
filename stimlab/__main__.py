"""Run the command line, as `python -m stimlab`."""

from stimlab.cli import main

main()
