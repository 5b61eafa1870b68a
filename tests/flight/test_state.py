import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pycosim.flight.state import Convention, StateReader
from tests.flight.bench import evaluate

# Each frame's axes, written out in north-east-down or forward-right-down.
AXES = {"N": (1, 0, 0), "E": (0, 1, 0), "W": (0, -1, 0), "D": (0, 0, 1), "U": (0, 0, -1)}
AXES |= {"F": AXES["N"], "R": AXES["E"], "L": AXES["W"]}
FORMS = {
    "wxyz": lambda r: 3 * r.as_quat(scalar_first=True),
    "xyzw": lambda r: -r.as_quat(),
    "euler-zyx": lambda r: r.as_euler("ZYX")[::-1],
    "matrix": lambda r: r.as_matrix().ravel(),
}


@pytest.mark.parametrize(
    ("world", "body", "form"), list(itertools.product(["NED", "ENU", "NWU"], ["FRD", "FLU"], FORMS))
)
def test_every_convention_gives_the_same_state(world, body, form):
    random = np.random.default_rng(1)
    W, B = (np.array([AXES[letter] for letter in name], dtype=float) for name in (world, body))
    in_world, in_body = Convention(world, body, "world"), Convention(world, body, "body")
    for attitude in Rotation.random(25, random):
        R, (p, v, omega) = attitude.as_matrix(), random.normal(size=(3, 3))
        given = {"position": W @ p, "attitude": FORMS[form](Rotation.from_matrix(W @ R @ B.T))}
        for reader, velocity, rate in (
            (StateReader(in_world, in_world, in_world, form, in_body), W @ v, B @ omega),
            (StateReader(in_world, in_body, in_world, form, in_world), B @ R.T @ v, W @ R @ omega),
        ):
            state = evaluate(reader, velocity=velocity, rate=rate, **given)
            expected = [*p, *v, *attitude.as_quat(canonical=True, scalar_first=True), *omega]
            assert np.concatenate(list(state.values())) == pytest.approx(expected, abs=1e-12)
