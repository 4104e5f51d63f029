"""Whether a run can be trusted, and up to which strain."""

from typing import NamedTuple

import numpy as np

from uqengine.mechanics.explicit.measures import first_peak, has_maximum
from uqengine.mechanics.explicit.trial import MOST_OVERLAP, Trial
from uqkernels.arrays import Array

NOTABLE_INERTIA, MOST_INERTIA = 0.015, 0.05
"""Ratios of kinetic energy to work. Above the first, a run is repeated more slowly. Above the second, the slowest run
has not converged."""
MOST_IMBALANCE = 0.02
MOST_HOURGLASS, NOTABLE_HOURGLASS = 0.5, 0.2
_PEAK_AGREEMENT, _WORK_AGREEMENT = 0.02, 0.05
_LEAP, _NOTABLE_RELEASE = 10, 0.002
"""An elastic column overshoots by about the root of the kinetic energy's share."""


class Fault(NamedTuple):
    point: int
    """The first point of the curve that cannot be trusted."""
    cause: str
    slower_may_help: bool = True


def _work(trial: Trial) -> Array:
    return np.cumsum(trial.force * np.gradient(trial.strain))


def _inertia_fault(trial: Trial, faster: Trial | None, limit: float) -> Fault | None:
    """A collapse or a fracture releases energy at any speed. So it is enough if a faster run gave the same curve."""
    is_dynamic = trial.inertia > limit
    if faster is not None and (known := np.isfinite(faster.force + trial.force)).any():
        peak, work = first_peak(trial.force[known]), _work(trial)
        if abs(first_peak(faster.force[known]) - peak) <= _PEAK_AGREEMENT * peak:
            differs = ~(np.abs(_work(faster) - work) <= _WORK_AGREEMENT * work)
            # The points up to the last one at which the two works agree are confirmed.
            is_dynamic &= np.logical_and.accumulate(differs[::-1])[::-1]
    if not is_dynamic.any():
        return None
    cause = (
        f"the kinetic energy reaches {100 * np.nanmax(trial.inertia):.2g} % of the external work, and the curve still "
        "depends on the platens' speed; give a lower speed"
    )
    return Fault(int(is_dynamic.argmax()), cause)


def _sudden_peak(trial: Trial) -> int | None:
    """The point of a maximum at which the kinetic energy leaps. If buckling started late, that peak is an overshoot."""
    force = trial.force[np.isfinite(trial.force)]
    if not has_maximum(force):
        return None
    point = int(np.argmax(force == first_peak(force)))
    strain = trial.strain[point]
    before = np.interp(0.8 * strain, trial.strain, trial.inertia)
    after = trial.inertia[point : np.searchsorted(trial.strain, 1.15 * strain) + 1].max()
    return point if after > max(_LEAP * before, _NOTABLE_RELEASE) else None


def _overshoot_fault(trial: Trial, faster: Trial | None) -> Fault | None:
    if (point := _sudden_peak(trial)) is None:
        return None
    if faster and first_peak(np.nan_to_num(faster.force)) <= (1 + _PEAK_AGREEMENT) * trial.force[point]:
        return None
    return Fault(point, "the peak stress still depends on the platens' speed; give a lower speed")


def last_fast_strain(trial: Trial) -> float:
    """Up to where the next run has to be slower."""
    is_fast = ~((trial.inertia <= NOTABLE_INERTIA) & (trial.imbalance <= MOST_IMBALANCE))
    is_fast[_sudden_peak(trial) or 0] = True
    return 1.3 * float(trial.strain[is_fast].max(initial=0))


def first_fault(trial: Trial, faster: Trial | None, is_last: bool) -> Fault | None:
    """`faster` is the run before, at twice the speed."""
    faults = [_inertia_fault(trial, faster, MOST_INERTIA if is_last else NOTABLE_INERTIA)]
    faults.append(None if is_last else _overshoot_fault(trial, faster))
    *earlier, (_, overlap) = trial.overlaps.items()
    if overlap > MOST_OVERLAP:
        cause = f"{100 * overlap:.2g} % of the solid has penetrated other solid; use more voxels or less strain"
        faults.append(Fault(int(np.searchsorted(trial.strain, earlier[-1][0], "right")), cause, slower_may_help=False))
    elif (broke_down := np.isnan(trial.force)).any():
        faults.append(Fault(int(broke_down.argmax()), "the motion became unstable; use more voxels or less strain"))
    if (unbalanced := trial.imbalance > MOST_IMBALANCE).any():
        cause = f"the energy balance is off by {100 * np.nanmax(trial.imbalance):.2g} %; give a lower speed"
        faults.append(Fault(int(unbalanced.argmax()), cause))
    if (spurious := trial.hourglass > MOST_HOURGLASS).any():
        cause = (
            f"hourglass modes hold {100 * np.nanmax(trial.hourglass):.0f} % of the energy, because the members are "
            "too thin for the mesh; use more voxels"
        )
        faults.append(Fault(int(spurious.argmax()), cause, slower_may_help=False))
    # What a slower run may mend comes first, since it may have caused the rest.
    if not is_last and (mendable := [fault for fault in faults if fault and fault.slower_may_help]):
        return min(mendable)
    return min(filter(None, faults), default=None)
