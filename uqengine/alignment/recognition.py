"""Which of the named cells a scan shows."""

import numpy as np

from uqengine.alignment.pose import Pose, Solid, voxels_at
from uqengine.alignment.search import guesses_for_each
from uqengine.microstructure.patterns import Pattern, pattern_of
from uqengine.microstructure.structures.base import Structure
from uqengine.microstructure.structures.lattices import BCC, FCC, Diamond, Kelvin, Octet
from uqengine.microstructure.structures.tpms import TPMS

_POINTS = 20_000
_LEAST_SCORE, _NEARLY_BEST, _MOST_CANDIDATES = 0.3, 0.8, 3
_LEAST_PITCH = 6
"""In voxels."""


def _named_cells() -> list[Structure]:
    surfaces = ("gyroid", "primitive", "diamond", "iwp", "neovius")
    return [
        *(kind(thickness=0.1) for kind in (Octet, BCC, FCC, Kelvin, Diamond)),
        *(TPMS(surface=surface, form=form, level=0.5) for form in ("sheet", "network") for surface in surfaces),
    ]


def _score(solid: Solid, pattern: Pattern, pose: Pose) -> float:
    """The correlation with the pattern within a cell of the pose's origin, which lies near the solid's middle."""
    places = np.random.default_rng(0).uniform(-1, 1, (_POINTS, pattern.ndim))
    values = solid.at(pose.in_scan(places))
    places, values = places[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 100 or not np.ptp(values) or (pose.pitch / solid.spacing.max()).min() < _LEAST_PITCH:
        return 0.0
    expected = pattern.solid(float(values.mean())).take(voxels_at(places, pattern.voxels))
    return float(np.corrcoef(values, expected)[0, 1]) if np.ptp(expected) else 0.0


def likely_cells(solid: Solid) -> list[Structure]:
    """The few that are worth aligning, the likeliest first. A 2D scan has none."""
    if solid.image.ndim != 3:
        return []
    candidates = [(structure, pattern_of(structure, 3)) for structure in _named_cells()]
    candidates += [(structure, pattern.inverted()) for structure, pattern in candidates if pattern.is_chiral]
    scores = dict[Structure, float]()
    for number, pose in guesses_for_each(solid, [pattern for _, pattern in candidates]):
        structure, pattern = candidates[number]
        scores[structure] = max(scores.get(structure, 0), _score(solid, pattern, pose))
    least = max(_LEAST_SCORE, _NEARLY_BEST * max(scores.values(), default=0))
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    return [structure for structure in ranked if scores[structure] >= least][:_MOST_CANDIDATES]
