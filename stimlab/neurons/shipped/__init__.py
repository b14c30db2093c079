"""The neurons that come with stimlab. Each is an ordinary neuron file."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """Return the names of the shipped neurons, in alphabetical order."""
    return sorted(file.stem for file in _FOLDER.glob("*.yaml"))


def path(name: str) -> Path:
    """Return the path of the YAML file of the shipped neuron with this name."""
    return _FOLDER / f"{name}.yaml"
