"""From an image and its elastic stresses to the elements of the buckling problem."""

import numpy as np
import scipy.ndimage

from uqengine.analyses.buckling.elements import Elements
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.prestress import as_matrices
from uqengine.mechanics.solver.results import PathResponse
from uqengine.resources import require_memory
from uqengine.voxels.components import Components
from uqengine.voxels.grid import is_grey
from uqkernels.arrays import Array

_EMPTY, _FAINT = 1e-3, 0.1
"""Solid fractions. An empty voxel is no element, and a faint one cannot buckle by itself."""
_BYTES_PER_ELEMENT, _BYTES_PER_VOXEL = {2: 2500, 3: 7000}, 150
_BYTES_FOR_A_CHUNK = 6e7


def buckling_memory(voxels: int, solid_voxels: int, ndim: int) -> float:
    """Bytes of the host that one analysis needs, beside those of its elastic solve."""
    return float(_BYTES_FOR_A_CHUNK + _BYTES_PER_VOXEL * voxels + _BYTES_PER_ELEMENT[ndim] * solid_voxels)


def _held(filled: Array, platen_axis: int | None) -> Array:
    """Without the pieces that are free to turn. They would buckle under the mere rounding of their stress."""
    if platen_axis is not None:
        pieces = scipy.ndimage.label(filled)[0]
        return np.asarray(filled & np.isin(pieces, pieces.take([0, -1], platen_axis)))
    components = Components(filled)
    firm = [
        body for body, shifts in components.periods.items() if np.linalg.matrix_rank(list(shifts)) >= filled.ndim - 1
    ]
    return np.asarray(np.isin(components.component, firm)[components.pieces])


def _on_firm_voxels(stress: Array, shares: Array, firm: Array, periodic: bool) -> Array:
    """Faint voxels hand their stress to the firm ones around them, so that the members keep their force."""
    if not (faint := (shares > 0) & ~firm).any():
        return np.asarray(stress * firm)

    def around(field: Array) -> Array:
        return np.asarray(scipy.ndimage.uniform_filter(field, 3, float, "wrap" if periodic else "constant"))

    weights = shares * firm
    takers = around(weights)
    handed = np.divide(faint, takers, out=np.zeros(takers.shape), where=takers > 1e-6)
    return np.array([part * firm + weights * around(part * handed) for part in stress], stress.dtype)


def _drawn_inwards(shares: Array, periodic: bool) -> Array:
    """A cut voxel's solid lies against its fuller side, and spread over the voxel it would be too stiff in bending.

    Its first moment about the centre is s(1 − s)/2. Moving that much to the neighbours restores it, and keeps the mass.
    """
    padded = np.pad(shares, 1, "wrap" if periodic else "edge")
    inside = (slice(1, -1),) * shares.ndim
    behind, ahead = (np.array([np.roll(padded, by, axis)[inside] for axis in range(shares.ndim)]) for by in (1, -1))
    slopes = ahead - behind
    # Nothing leaves a ridge, or goes to a voxel that is no fuller.
    amounts = shares * (1 - shares) / 2 * slopes / np.linalg.norm(slopes, axis=0).clip(1e-3)
    amounts *= np.maximum(ahead, behind) > shares
    drawn = shares - np.abs(amounts).sum(axis=0)
    for axis, amount in enumerate(amounts):
        drawn += np.roll(amount.clip(0), 1, axis) - np.roll(amount.clip(None, 0), -1, axis)
    return np.asarray(drawn)


def finite_elements(body: Body, state: PathResponse) -> tuple[Elements, float]:
    """Also returns the share of the load that they leave out."""
    assert state.local_stress is not None
    window = state.specimen.window if state.specimen else (slice(None),) * body.grid.ndim
    axis = state.specimen.axis if state.specimen else None
    kept = _held(body.without(body.voids)[window] > _EMPTY, axis)
    require_memory(buckling_memory(kept.size, int(kept.sum()), kept.ndim), f"buckling of {kept.shape} voxels")
    stress, shares = state.local_stress[(slice(None), *window)], body.solid[window].astype(np.float32)
    carried = _on_firm_voxels(stress, shares, kept & (shares >= _FAINT), axis is None)[:, kept]
    whole = stress.reshape(6, -1).sum(axis=1, dtype=float) @ state.path.stress_gauge
    lost = abs(1 - carried.sum(axis=1, dtype=float) @ state.path.stress_gauge / whole)

    voxels, moduli = body.image[window][kept], dict[float, Array]()
    for label, material in zip(body.labels, body.assignment.for_labels(body.labels), strict=True):
        if material.young:
            share = (voxels if label else 1 - voxels) if is_grey(voxels) else voxels == label
            if is_grey(voxels) and (body.voids or body.stand_ins) and label not in body.stand_ins:
                share = _drawn_inwards(shares, axis is None)[kept]
            moduli[material.poisson] = moduli.get(material.poisson, 0) + material.young * share.astype(float)
    edges = np.array(body.grid.spacing) / min(body.grid.spacing)
    return Elements(kept, edges, moduli, as_matrices(carried)[:, : kept.ndim, : kept.ndim].astype(float), axis), lost
