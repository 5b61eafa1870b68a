"""Find a test flight among the training flights, even if it was rounded, cut, thinned or joined to another."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from pycosim.base.arrays import Array
from pycosim.logs.residuals import Labels

MAX_SAMPLES = 200  # poses of each test flight that are compared
SAME_POSE = 1.5e-3  # in m and in quaternion units. Two real flights along one path stay several times further apart
MIN_SHARE = 0.25


def overlaps(train: Sequence[Labels], test: Sequence[Labels]) -> Iterator[tuple[Labels, Labels]]:
    """The pairs of a test flight and a training flight that have the same poses for much of the test flight."""
    poses = np.vstack([_poses(flight) for flight in train])
    owners, tree = np.repeat(np.arange(len(train)), [len(flight.states) for flight in train]), KDTree(poses)
    for flight in test:
        samples = _poses(flight)[:: -(-len(flight.states) // MAX_SAMPLES)]
        nearest = tree.query(samples)[1]
        # The two flights' windows need not line up, so measure across the path and not along it.
        along = poses[np.minimum(nearest + 1, len(poses) - 1)] - poses[np.maximum(nearest - 1, 0)]
        off, length = samples - poses[nearest], np.linalg.norm(along, axis=1)
        share = np.clip((off * along).sum(axis=1) / np.maximum(length, 1e-12) ** 2, -0.5, 0.5)
        same = np.linalg.norm(off - share[:, None] * along, axis=1) < SAME_POSE
        counts = np.bincount(owners[nearest[same & (length > SAME_POSE)]], minlength=1)  # any two hovers are alike
        if counts.max() >= MIN_SHARE * len(samples):
            yield flight, train[int(counts.argmax())]


def _poses(flight: Labels) -> Array:
    """If a log has no position, use the distance that its velocity covers in 0.1 s."""
    position, velocity, q = flight.states[:, :3], flight.states[:, 3:6], flight.states[:, 6:10]
    return np.hstack([position if position.any() else 0.1 * velocity, q])
