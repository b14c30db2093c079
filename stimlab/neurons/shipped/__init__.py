"""The neurons that come with stimlab. Each is an ordinary neuron file."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.yaml"))


def path(name: str) -> Path:
    return _FOLDER / f"{name}.yaml"
