"""The example configs and the systemd unit that ship with the package."""

from importlib.resources import files
from pathlib import Path


def bundled(folder: str, name: str) -> Path:
    package = Path(str(files("stationd")))
    in_wheel = package / "data" / folder / name
    # A checkout keeps these folders at its top, beside the package.
    return in_wheel if in_wheel.exists() else package.parent / folder / name
