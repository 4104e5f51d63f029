"""The tolerance that applies if the user gives none.

The solver's error should be small beside that of the grid. docs/explanation/solver.md gives the reasons.
"""

import numpy as np

from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.scheme import Accuracy, Solver, tolerance_of
from uqengine.voxels.grid import member_width

EXTRAPOLATION_TOLERANCE = 5e-3
"""For solves that will be extrapolated. A tighter one costs several times as much, for less than the grid leaves."""
_THIN_TOLERANCE, _THIN_WIDTHS = 1.2e-2, (5.0, 7.5)
"""It applies to members up to the first width in voxels, whose grid error is several times as large. It fades out
by the second."""
_SMALL_GRID = 32**3
"""Up to so many voxels, a looser tolerance would save little time."""


class _ExtrapolatedSolver(Solver):
    """Marks the solves of a study that extrapolates, for whichever analysis passes its solver on."""


def never_relaxed(solver: Solver) -> Solver:
    """For gradients, and for small differences between solves."""
    return solver.replace(tolerance=tolerance_of(solver))


def for_extrapolation(solver: Solver) -> Solver:
    return _ExtrapolatedSolver(**dict(solver))


def is_for_extrapolation(solver: Solver) -> bool:
    """Whether its tolerance follows from the extrapolation. An explicit one is solved just as for a single image."""
    return solver.tolerance is None and isinstance(solver, _ExtrapolatedSolver)


def accuracy_for(body: Body, solver: Solver) -> Accuracy:
    tolerance = loosest = tolerance_of(solver)
    if is_for_extrapolation(solver):
        # Not looser for thin members, since the extrapolation magnifies the differences between the grids' errors.
        loosest = EXTRAPOLATION_TOLERANCE
    elif solver.tolerance is None and body.voids and body.grid.size > _SMALL_GRID:
        width = np.nan_to_num(member_width(body.resident.without(body.voids)), nan=np.inf)
        loosest = float(np.interp(width, _THIN_WIDTHS, (_THIN_TOLERANCE, tolerance)))
    return Accuracy(tolerance, loosest)
