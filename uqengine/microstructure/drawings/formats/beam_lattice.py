"""The beam lattice extension of 3MF, version 1.2."""

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.beams import frustums, spheres
from uqengine.microstructure.drawings.formats.package import Element, attributes
from uqkernels.arrays import Array

_CAPS = ("sphere", "hemisphere", "butt")


def checked_indices(indices: Array, count: int) -> Array:
    if ((indices < 0) | (indices >= count)).any():
        raise InputError("the file is damaged: it names a vertex that it does not hold")
    return indices


def _balls(lattice: Element, beam_ends: Array) -> dict[int, float]:
    """Their radii, by vertex."""
    settings = attributes(lattice)
    mode = settings.get("ballmode", "none")
    if mode not in ("none", "mixed", "all"):
        raise InputError(f"the file is damaged: the ball mode {mode!r} is unknown")
    radii = dict.fromkeys(beam_ends.ravel().tolist(), float(settings["ballradius"])) if mode == "all" else {}
    for ball in lattice.iterfind("{*}balls/{*}ball") if mode != "none" else ():
        radii[int(ball.attrib["vindex"])] = float(ball.get("r") or settings["ballradius"])
    return radii


def beam_table(lattice: Element, vertices: Array) -> Array:
    """Its beams, their caps and its balls, as solids of revolution."""
    beams, usual_cap = list(lattice.iterfind("{*}beams/{*}beam")), lattice.get("cap", "sphere")
    ends = np.array([(int(beam.attrib["v1"]), int(beam.attrib["v2"])) for beam in beams], int).reshape(-1, 2)
    first = [beam.get("r1") or lattice.attrib["radius"] for beam in beams]
    radii = np.array([(r1, beam.get("r2", r1)) for beam, r1 in zip(beams, first, strict=True)], float).reshape(-1, 2)
    caps = np.array([(beam.get("cap1", usual_cap), beam.get("cap2", usual_cap)) for beam in beams], str).reshape(-1, 2)
    points = vertices[checked_indices(ends, len(vertices))]
    lengths = np.linalg.norm(points[:, 1] - points[:, 0], axis=1)
    is_kept = (lengths > 0) & (lengths >= float(lattice.get("minlength", 0)))
    ends, points, radii, caps = ends[is_kept], points[is_kept], radii[is_kept], caps[is_kept]

    balls = _balls(lattice, ends)
    centres = vertices[checked_indices(np.array(list(balls), int), len(vertices))]
    ball_radii = np.array(list(balls.values()), float)
    if not (np.isin(caps, _CAPS).all() and (radii >= 0).all() and (ball_radii >= 0).all()):
        raise InputError("the file is damaged: a beam has a negative radius, or an unknown cap")
    is_round, is_half, outwards = caps == "sphere", caps == "hemisphere", points - points[:, ::-1]
    return np.concatenate(
        [
            frustums(points, radii),
            spheres(points[is_round], radii[is_round]),
            spheres(points[is_half], radii[is_half], outwards[is_half]),
            spheres(centres, ball_radii),
        ]
    )
