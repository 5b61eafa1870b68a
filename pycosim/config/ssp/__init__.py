"""An SSP 1.0 or 2.0 system (`.ssp` or `.ssd`), read as an equivalent scenario."""

from pycosim.config.ssp.structure import read_ssp

__all__ = ["read_ssp"]
