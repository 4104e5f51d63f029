"""From an image and its elastic stresses to the elements of the buckling problem, on the stresses' device."""

import numpy as np

from uqengine.analyses.buckling.elements import Elements
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.prestress import as_matrices
from uqengine.mechanics.solver.results import PathResponse
from uqengine.voxels.components import Components, end_layers
from uqengine.voxels.grid import is_grey
from uqkernels.arrays import DeviceArray
from uqkernels.library import library_of, on_host

_EMPTY, _FAINT = 1e-3, 0.1
"""Solid fractions. An empty voxel is no element, and a faint one cannot buckle by itself."""
_BYTES_PER_ELEMENT, _BYTES_PER_VOXEL = {2: 2500, 3: 7000}, 150
_BYTES_FOR_A_CHUNK = 6e7


def buckling_memory(voxels: int, solid_voxels: int, ndim: int) -> float:
    """Bytes that one analysis needs, beside those of its elastic solve."""
    return float(_BYTES_FOR_A_CHUNK + _BYTES_PER_VOXEL * voxels + _BYTES_PER_ELEMENT[ndim] * solid_voxels)


def _held(filled: DeviceArray, platen_axis: int | None) -> DeviceArray:
    """Without the pieces that are free to turn. They would buckle under the mere rounding of their stress."""
    components = Components(filled)
    if platen_axis is not None:
        is_held = np.isin(np.arange(components.count + 1), end_layers(components.pieces, platen_axis))
    else:
        periods = components.periods.items()
        firm = [body for body, shifts in periods if np.linalg.matrix_rank(list(shifts)) >= filled.ndim - 1]
        is_held = np.isin(components.component, firm)
    return filled & library_of(filled).to_device(is_held)[components.pieces]


def _on_firm_voxels(stress: DeviceArray, shares: DeviceArray, firm: DeviceArray, periodic: bool) -> DeviceArray:
    """Faint voxels hand their stress to the firm ones around them, so that the members keep their force."""
    library, faint = library_of(stress), (shares > 0) & ~firm
    if not on_host(faint.any()):
        return stress * firm

    def around(field: DeviceArray) -> DeviceArray:
        return library.ndimage.uniform_filter(field.astype(float), 3, mode="wrap" if periodic else "constant")

    weights = shares * firm
    takers = around(weights)
    handed = (faint & (takers > 1e-6)) / takers.clip(1e-6)
    return library.xp.stack([(part * firm + weights * around(part * handed)).astype(stress.dtype) for part in stress])


def _drawn_inwards(shares: DeviceArray, periodic: bool) -> DeviceArray:
    """A cut voxel's solid lies against its fuller side, and spread over the voxel it would be too stiff in bending.

    Its first moment about the centre is s(1 − s)/2. Moving that much to the neighbours restores it, and keeps the mass.
    """
    xp = library_of(shares).xp
    padded = xp.pad(shares, 1, "wrap" if periodic else "edge")
    inside = (slice(1, -1),) * shares.ndim
    behind, ahead = (xp.stack([xp.roll(padded, by, axis)[inside] for axis in range(shares.ndim)]) for by in (1, -1))
    slopes = ahead - behind
    # Nothing leaves a ridge, or goes to a voxel that is no fuller.
    amounts = shares * (1 - shares) / 2 * slopes / xp.sqrt((slopes**2).sum(axis=0)).clip(1e-3)
    amounts *= xp.maximum(ahead, behind) > shares
    drawn = shares - xp.abs(amounts).sum(axis=0)
    for axis, amount in enumerate(amounts):
        drawn += xp.roll(amount.clip(0), 1, axis) - xp.roll(amount.clip(None, 0), -1, axis)
    return drawn


def finite_elements(body: Body, state: PathResponse) -> tuple[Elements, float]:
    """Also returns the share of the load that they leave out."""
    assert state.local_stress is not None
    body, window = body.resident, state.specimen.window if state.specimen else (slice(None),) * body.grid.ndim
    axis = state.specimen.axis if state.specimen else None
    kept = _held(body.without(body.voids)[window] > _EMPTY, axis)
    stress, shares = state.local_stress[(slice(None), *window)], body.solid[window].astype(np.float32)
    carried = _on_firm_voxels(stress, shares, kept & (shares >= _FAINT), axis is None).reshape(6, -1)
    carried = carried.take(library_of(kept).xp.flatnonzero(kept), 1)
    whole = on_host(stress.reshape(6, -1).sum(axis=1, dtype=float)) @ state.path.stress_gauge
    lost = abs(1 - on_host(carried.sum(axis=1, dtype=float)) @ state.path.stress_gauge / whole)

    voxels, moduli = body.image[window][kept], dict[float, DeviceArray]()
    for label, material in zip(body.labels, body.assignment.for_labels(body.labels), strict=True):
        if material.young:
            share = (voxels if label else 1 - voxels) if is_grey(voxels) else voxels == label
            if is_grey(voxels) and (body.voids or body.stand_ins) and label not in body.stand_ins:
                share = _drawn_inwards(shares, axis is None)[kept]
            moduli[material.poisson] = moduli.get(material.poisson, 0) + material.young * share.astype(float)
    edges = np.array(body.grid.spacing) / min(body.grid.spacing)
    return Elements(kept, edges, moduli, as_matrices(carried)[:, : kept.ndim, : kept.ndim].astype(float), axis), lost
