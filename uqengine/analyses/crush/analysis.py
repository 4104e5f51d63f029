"""Crushing between platens as an analysis."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.crush.deformed import DISPLACEMENT, PLASTIC_STRAIN, SNAPSHOT, deformed_fields
from uqengine.analyses.crush.figures import figures
from uqengine.analyses.crush.measurements import measurements
from uqengine.analyses.declaration import Curve, Declaration, Solved, Status
from uqengine.errors import InputError
from uqengine.mechanics.explicit.crushing import NO_SUCH_AXIS, Compression, Progress, crush_body, memory_needed
from uqengine.mechanics.explicit.dynamics import DEFAULT_FRICTION
from uqengine.mechanics.explicit.measures import has_maximum
from uqengine.mechanics.explicit.trial import POINTS, SHAPES
from uqengine.mechanics.problem.loads import Load, compresses
from uqengine.variables import PEAK, SPACE, STRENGTH, STRESS, Quantity
from uqengine.voxels.grid import AXES

STEP = "crush_step"
DEFAULT_STRAIN, DEFAULT_IMPERFECTION = 0.5, 3e-4
_MOST_STRAIN = 0.9
_GREY_RIM = 1.5
_UNSAFE = 0.9
_SECONDS_BETWEEN_CHECKS = 0.5


def _strength(long_name: str, words: str, **more: Any) -> Quantity:
    return Quantity(long_name, STRESS, words=words, headline=True, proportional_to="yield_stress", **more)


def _checked_friction(given: Any) -> Any:
    is_number = isinstance(given, int | float | np.number) and not isinstance(given, bool)
    if not (0 <= given < math.inf if is_number else isinstance(given, str) and given == "bonded"):
        raise InputError(f'should be a coefficient of friction, from 0 upwards, or "bonded", not {given!r}')
    return float(given) if is_number else given


def _checked_strain(given: Any) -> Any:
    if isinstance(given, int | float) and not 0 < given <= _MOST_STRAIN:
        raise InputError(
            f"should be above 0 and at most {_MOST_STRAIN}, not {given:g}; compression is positive, and 0.5 is 50 %"
        )
    return given


class Crush(Analysis):
    """A compression test between rigid platens, at finite strain and with self-contact."""

    name = "crush"
    outputs: ClassVar = {
        "crush_strain": Quantity("engineering strain, positive in compression", "1", (STEP,)),
        "crush_stress": Quantity("engineering stress, positive in compression", STRESS, (STEP,), extrapolated=True),
        "peak_stress": _strength("first maximum of the crush curve", "peak stress", in_part="weakest layer"),
        "plateau_stress": _strength("mean stress from 20 to 30 % strain", "plateau stress", may_be_nan=True),
        "plateau_end": Quantity(
            "strain at 1.3 times the plateau stress", words="plateau end", headline=True, may_be_nan=True, censored=True
        ),
        "energy_absorption": _strength("work per volume up to 50 % strain", "energy absorption", may_be_nan=True),
        "energy_efficiency": Quantity(
            "energy absorption over stress times strain at 50 %",
            words="energy absorption efficiency",
            headline=True,
            may_be_nan=True,
        ),
        "elastic_failure_stress": Quantity(
            "stress at failure by Pistoia's criterion",
            STRESS,
            words="elastic failure stress",
            headline=True,
            may_be_nan=True,
            proportional_to="young",
            in_part="weakest layer",
        ),
        DISPLACEMENT: Quantity(
            "displacement of each voxel's lowest corner",
            "longest edge of the box",
            (SNAPSHOT, "axis", SPACE),
            dtype=np.float32,
        ),
        PLASTIC_STRAIN: Quantity("accumulated plastic strain", "1", (SNAPSHOT, SPACE), dtype=np.float32),
    }

    strain: Annotated[float, BeforeValidator(_checked_strain), Field(gt=0, le=_MOST_STRAIN)] = DEFAULT_STRAIN
    """The engineering strain at which the test ends, positive in compression."""
    axis: Literal["x", "y", "z"] = "z"
    """The axis along which the specimen is compressed."""
    friction: Annotated[float | Literal["bonded"], BeforeValidator(_checked_friction)] = DEFAULT_FRICTION
    """The Coulomb friction coefficient, at the platens and in self-contact. With "bonded", the ends are fixed to the
    platens, and self-contact has the default coefficient."""
    sides: Literal["free", "periodic"] = "free"
    """The condition at the sides. With "periodic", the image is one cell of a wide layer that cannot spread
    sideways."""
    speed: float = Field(1.0, ge=0.01, le=10)
    """A factor on the automatically chosen platen speed. Halve it to check that the result is quasi-static."""
    imperfection: float = Field(DEFAULT_IMPERFECTION, ge=0, le=0.02)
    """The amplitude of the initial bow that lets a perfect geometry buckle, as a fraction of the specimen's height."""

    def coordinates(self) -> Mapping[str, Any]:
        snapshots = np.round(self.strain * np.arange(1, SHAPES + 1) / SHAPES, 12)
        return {STEP: np.arange(POINTS), SNAPSHOT: snapshots, "axis": AXES}

    def memory(self, setup: Setup) -> float:
        solid = setup.grid.size * min(setup.solid_fraction * (_GREY_RIM if setup.is_grey else 1), 1)
        return memory_needed(solid, setup.grid.size) + 2 * SHAPES * 16.0 * setup.grid.size

    def solve(self, case: Case) -> Mapping[str, Any]:
        return self.solve_with(case, _now_and_then(case.on_step))

    def solve_with(self, case: Case, progress: Progress) -> dict[str, Any]:
        """Beside the outputs, "crushed" holds all that the solver found."""
        friction = None if self.friction == "bonded" else self.friction
        is_periodic = self.sides == "periodic"
        test = Compression(self.strain, AXES.index(self.axis), friction, is_periodic, self.speed, self.imperfection)
        crushed = crush_body(case.body, test, case.device, progress)
        return {
            "crush_strain": crushed.trial.strain,
            "crush_stress": crushed.stress,
            **crushed.measures._asdict(),
            "elastic_failure_stress": crushed.elastic_failure_stress,
            **(deformed_fields(crushed, case.grid) if case.fields else {}),
            "iterations": crushed.trial.steps,
            "failure": crushed.failure,
            "warnings": crushed.warnings,
            "crushed": crushed,
        }


def _now_and_then(on_step: Callable[[], object]) -> Progress:
    """A study's check for cancelling reads its store, which takes longer than many steps."""
    last = time.monotonic()

    def progress(_share: float, _run: int) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_CHECKS:
            on_step()
            last = time.monotonic()

    return progress


def _configure(study: Any) -> Crush | None:
    if study.crush and AXES.index(study.crush.axis) >= len(study.shape):
        raise InputError(f"crush: {NO_SUCH_AXIS}")
    return study.crush  # type: ignore[no-any-return]


def _for_test(study: Any, axis: int, is_compression: bool) -> tuple[Analysis, tuple[Load, ...]] | None:
    return (study.crush.replace(axis=AXES[axis], sides="free"), ()) if is_compression else None


def _has_maximum(solved: Solved) -> xr.DataArray:
    stress = solved.results["crush_stress"].where(solved.results[CRUSH.status] == Status.DONE).compute()
    return xr.apply_ufunc(has_maximum, stress, input_core_dims=[[STEP]], vectorize=True)  # type: ignore[no-any-return]


def _verdicts(solved: Solved) -> Iterator[str]:
    done, peaked = int(solved.values[PEAK].count()), int(_has_maximum(solved).sum())
    if peaked < done:
        yield (
            f"The stress has no maximum in {done - peaked} of {done} crush curves, so their peak stress is just the "
            "highest stress up to the final strain. If the real solid cracks, give it a `fracture_strain`."
        )


def _warnings(solved: Solved) -> Iterator[str]:
    results = solved.results
    has_plateau = (results[CRUSH.status] == Status.DONE) & results["plateau_stress"].notnull()
    ends = results["plateau_end"].notnull()
    if ((has_plateau & ends).any("sample") & (has_plateau & ~ends).any("sample")).any():
        yield "Only some samples reach the end of the plateau, so it has no mean. Crush them to a greater strain."
    if STRENGTH in solved.values and any(pushed := [compresses(load) for load in solved.loads]):
        strength = solved.values[STRENGTH].isel(load=np.flatnonzero(pushed))
        if (_has_maximum(solved) & (solved.values[PEAK] < _UNSAFE * strength).all("load")).any():
            yield (
                "Some samples collapse in the crush test below their yield strength, which assumes small strains and "
                "is therefore unsafe. Use the peak stress as the strength."
            )


CRUSH = Declaration(
    "crush_",
    "crush curves",
    Crush,
    _configure,
    example={"crush": {"strain": 0.02, "axis": "y"}},
    bookkeeping=("iterations", "warnings"),
    is_costly=True,
    curve=Curve("crush_strain", "crush_stress", "peak_stress"),
    is_specimen=lambda study: bool(study.crush.sides == "free"),
    for_test=_for_test,
    measurements=measurements,
    warnings=_warnings,
    silences=("phase_",),
    verdicts=_verdicts,
    assumptions=(
        "The crush test is quasi-static and between rigid platens. The solid is rate-independent, and it breaks only "
        "if it has a fracture strain. The plateau stress needs a strain of 30 %, and the energy absorption needs "
        "50 %. Unless its sides are periodic, each sample is crushed as a whole specimen, and a specimen of few cells "
        "is weaker than one of many."
    ),
    figures=figures,
    pictured_fields=(DISPLACEMENT, PLASTIC_STRAIN),
)
