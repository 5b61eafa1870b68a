"""Choosing the gentlest gains that have a certificate."""

import itertools
from collections.abc import Sequence

import numpy as np

from pycosim.base.progress import Meter
from pycosim.certificate.certifier import Certificate, Certifier
from pycosim.flight.aggressiveness import hover_sensitivity
from pycosim.flight.controller import Controller
from pycosim.flight.gains import Scales

#: The factors that `optimal` tries on each block: from a tenth to two and a half, in steps of 26%.
FACTORS = tuple(float(f"{factor:.3g}") for factor in 10 ** (np.arange(-10, 5) / 10))


def by_sensitivity(controller: Controller) -> list[Scales]:
    """Every pair of factors, the gentlest first."""
    return sorted(itertools.product(FACTORS, FACTORS), key=lambda scales: hover_sensitivity(controller, *scales))


def first_holding(
    certifier: Certifier, candidates: Sequence[Scales], progress: Meter = lambda _: None
) -> Certificate | None:
    """They are tried in turn, because low gains fail by their error and high ones by saturation."""
    for number, scales in enumerate(candidates):
        progress(number / len(candidates))
        if (certificate := certifier.certify(scales, hasty=True)).holds:
            return certificate
    return None
