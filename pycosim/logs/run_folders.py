"""What a run's folder says about the traces in it."""

import json
from pathlib import Path
from typing import Any


def variants_in(folder: Path) -> dict[str, Any]:
    """The variants in the folder's summary.json. Empty if `pycosim run` did not write one there."""
    try:
        return dict(json.loads((folder / "summary.json").read_bytes())["variants"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}
