"""Linear buckling as an analysis, and whether it comes before yielding."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.buckling.meshing import buckling_memory
from uqengine.analyses.buckling.solving import solve_buckling
from uqengine.analyses.declaration import Declaration, Solved, Status, case_name
from uqengine.analyses.one_image import analysed, case_of, checked_load, mechanical_warnings
from uqengine.errors import InputError
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.problem.loads import Load, compresses
from uqengine.mechanics.problem.slenderness import MARGIN_IN_COMPRESSION
from uqengine.mechanics.solver.solving import solver_memory
from uqengine.variables import FINAL_STRESS, SPACE, STRENGTH, STRESS, Quantity

CRITICAL_STRESS = "critical_stress"
_GREY_RIM = 1.5
"""About how many more voxels hold some solid than would be full of it."""
_MOST_CASES = 4


class Buckling(Analysis):
    name = "buckling"
    per_load = True
    outputs: ClassVar = {
        CRITICAL_STRESS: Quantity(
            "stress at buckling; infinite if there is none",
            STRESS,
            words="buckling stress",
            headline=True,
            censored=True,
            proportional_to="young",
            in_part="worst cell",
        ),
        "buckling_wave": Quantity("Bloch wave vector of the mode, in waves per box", "1", ("axis",), is_stored=False),
        "buckling_mode": Quantity("displacement of the buckling mode", "1", ("axis", SPACE), is_stored=False),
    }

    def memory(self, setup: Setup) -> float:
        voxels = setup.grid.size * 2 ** len(setup.faces.mirrored)  # The mirror images buckle together.
        elements = voxels * min(setup.solid_fraction * (_GREY_RIM if setup.is_grey else 1), 1)
        stiffness = solver_memory(voxels, setup.law, setup.solver, stiffness=True, grey=setup.is_grey)
        return max(stiffness, buckling_memory(voxels, int(elements), setup.grid.ndim))

    def solve(self, case: Case) -> Mapping[str, Any]:
        assert case.load
        state = solve_buckling(case.body, case.load, case.solver, case.device, case.fields)
        if case.fields and state.mode is None:
            state = replace(state, mode=np.full((case.grid.ndim, *case.shape), np.nan, np.float32))
        return vars(state) | BUCKLING.values_of(state)


def _configure(study: Any) -> Buckling | None:
    if study.buckling and not study.loads:
        raise InputError("buckling needs loads")
    return Buckling() if study.buckling else None


def _stresses(solved: Solved) -> tuple[xr.DataArray, xr.DataArray]:
    """Each sample's buckling stress, which may be infinite, and the stress up to which it is known not to yield."""
    buckling = solved.results[CRITICAL_STRESS].where(solved.results[BUCKLING.status] == Status.DONE).compute()
    return buckling, solved.values[STRENGTH].fillna(abs(solved.values[FINAL_STRESS]))


def _listed(counts: xr.DataArray, totals: xr.DataArray) -> str:
    """The loads and points of the sweep that have any count."""
    places = [tuple(place) for place in np.argwhere(counts.values)]
    named = [
        f"in {counts[at].item()} of {totals[at].item()} samples under load {case_name(counts[at])}" for at in places
    ]
    more = f"; and in {len(named) - _MOST_CASES} further cases" if len(named) > _MOST_CASES else ""
    return "; ".join(named[:_MOST_CASES]) + more


def _warnings(solved: Solved) -> Iterator[str]:
    buckling, strength = _stresses(solved)
    never, solved_count = buckling == np.inf, buckling.count("sample")
    if (never.any("sample") & (buckling < np.inf).any("sample")).any():
        yield "Some samples buckle and others never do, so the buckling stress has no mean; read each sample's."
    first = buckling < strength
    if first.any():
        yield (
            f"The part buckles before it yields: buckling comes first {_listed(first.sum('sample'), solved_count)}. "
            "So the yield strength is unsafe. The buckling stress is only an upper limit; use crush for the strength."
        )
    pushed = xr.DataArray([compresses(load) for load in solved.loads], dims="load")
    near = (buckling < MARGIN_IN_COMPRESSION * solved.values[STRENGTH]) & pushed & ~first.any("sample")
    if near.any():
        yield (
            f"The buckling stress is less than {MARGIN_IN_COMPRESSION:g} times the yield strength "
            f"{_listed(near.sum('sample'), solved_count)}. Buckling and yielding then interact, and the part may fail "
            "below both; use crush for the strength."
        )


def _verdicts(solved: Solved) -> Iterator[str]:
    buckling, strength = _stresses(solved)
    if not (count := int((buckling.notnull() & strength.notnull()).sum())):
        return
    if first := int((buckling < strength).sum()):
        yield f"Buckling comes first in {first} of {count} solves, so the yield strength is unsafe."
    elif (buckling >= solved.values[STRENGTH]).sum() == count:
        yield f"Yielding comes before elastic buckling in all {count} solves."
    else:
        yield "Nothing buckles within the strain that was solved, and not every sample yields."


BUCKLING = Declaration(
    "buckling_",
    "buckling stresses",
    Buckling,
    _configure,
    example={"buckling": True},
    bookkeeping=("iterations", "warnings"),
    is_costly=True,
    warnings=_warnings,
    silences=("phase_",),
    verdicts=_verdicts,
    assumptions="Buckling is elastic. Where it is near the yield strength, the two together cause failure earlier.",
)


def buckle(
    phase: Any,
    materials: Mapping[int, Material],
    load: Load,
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Computes the linear buckling stress of an image, assuming that its solids remain elastic.

    Args:
        phase: A 2D or 3D image. It holds integer labels, or each voxel's solid fraction (that of label 1) from 0 to 1.
        materials: The material of each label. Only the elastic constants are used.
        load: A `Uniaxial`, `Strain` or `History`. Its direction and sign matter, but its magnitude does not.
        boundary: The boundary condition, as in `deform`. Without platens, the mode may be longer than the image.
        spacing: The voxel size along each axis, in any one unit. By default it comes from the image's coordinates.
        tolerance: The relative error to aim for on this grid. The default is 1e-3.
        device: "cpu", "cuda", or "auto", which uses a GPU if one works.
        settings: Any other fields of `Solver`.

    Returns:
        A dataset with `critical_stress`, which is positive and has the unit of `young`; the buckling `mode`, as each
        voxel's displacement along each `axis`; its Bloch `wave` vector, in waves per box; `converged`; and
        `iterations`. The stress is infinite if nothing buckles before the strain in the solid reaches 10 %. A result
        that did not converge is NaN, and a warning says so.

    Example:
        >>> column, load = np.ones((8, 240), int), uq.Uniaxial(direction=(0, 1), strain=-0.01)
        >>> found = uq.buckle(column, {1: uq.Elastic(young=200, poisson=0)}, load, boundary="platens")
        >>> round(float(found.critical_stress), 2)  # Euler gives 0.731.
        0.72
    """
    case = case_of(
        phase, materials, boundary, spacing, tolerance, device, settings, load=checked_load(load), fields=True
    )
    return analysed(BUCKLING, Buckling(), case, lambda: mechanical_warnings(case, phase, boundary))[0]
