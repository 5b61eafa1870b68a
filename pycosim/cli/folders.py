"""Where a command's results go if it has no `--out`."""

from pathlib import Path


def default_folder(source: str, suffix: str = "") -> Path:
    """The name depends only on the argument, so that the folder can be claimed even if the file cannot be read."""
    name = Path(source.strip().replace("\\", "/")).absolute().stem
    return Path("results") / f"{name}{suffix}"
