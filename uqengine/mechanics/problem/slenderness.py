"""Whether an image's members may buckle before they yield, estimated without a solve.

The solid fraction of struts scales as (thickness/length)², and so does their buckling strain. The solid fraction of
walls scales as thickness/length. The factors are those of a cubic frame and a square grid, which buckle by sway.
"""

import math

import numpy as np

from uqengine.mechanics.materials.scaling import proof_stress
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load, compresses
from uqengine.mechanics.problem.supports import platen_axis
from uqengine.voxels.components import Components
from uqkernels.library import on_host

_STRUTS, _WALLS = 0.15, 0.12
MARGIN_IN_COMPRESSION, _MARGIN_IN_TENSION = 3.0, 2.0
"""Of the buckling stress over the yield strength. Flaws and yielding lower the strength well before the two meet."""


def buckling_strain(body: Body, load: Load) -> float:
    """A rough, conservative estimate of the strain at which the members buckle."""
    solid, column = body.resident.solid, math.inf
    mirrored = body.boundary.mirrored
    if body.boundary.has_platens:
        axis = platen_axis(load, solid.ndim)
        solid, mirrored = solid[body.specimen(axis).window], tuple(range(solid.ndim))
        edges = np.multiply(solid.shape, body.grid.spacing)
        column = (math.pi / 2 * np.delete(edges, axis).min() / edges[axis]) ** 2  # Euler's, round and clamped.
    if not (share := float(on_host(solid.mean()))) or share > 0.5:
        return column
    # Walls close the pores in some direction. They do so even where they fill only a part of their voxels.
    pores = solid < 0.25 * float(on_host(solid.max()))
    is_open = solid.ndim == 3 and all(Components(pores, mirrored).load_paths)
    return min(column, _STRUTS * share if is_open else _WALLS * share**2)


def slenderness_warning(body: Body, load: Load) -> str:
    """Empty if the members are stocky, or never yield. Tension counts too, since it compresses some members."""
    solids = body.assignment.for_labels(body.assignment.bearing_labels(body.labels))
    strains = [proof_stress(material) / material.young for material in solids]
    yielding = max(filter(math.isfinite, strains), default=0.0)
    margin = MARGIN_IN_COMPRESSION if compresses(load) else _MARGIN_IN_TENSION
    if not yielding or (buckling := buckling_strain(body, load)) > margin * yielding:
        return ""
    return (
        f"the members are slender: they may buckle at a strain of roughly {100 * buckling:.2g} %, and they yield at "
        f"{100 * yielding:.2g} %, so the yield strength may be unsafe; simulate the compression test with crush, or "
        "compute the buckling stress"
    )
