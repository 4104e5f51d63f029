"""Every result, declared once. It has this one name in Python, in the store and in the docs.

The store's arrays, the workers' rows, the summaries, the check of a store and the report all follow this table.
"""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
import xarray as xr

STRESS = "unit of young"
BOX = "longest edge of the box"
OWN_UNITS = "as its function returns"
SPACE = "space"
"""Stands for the axes of the grid."""


class Task(Enum):
    """A piece of work on one sample. The value starts the names of its status, failure, device and iterations."""

    LOAD = ""
    STIFFNESS = "stiffness_"
    PHASE = "phase_"
    BUCKLING = "buckling_"
    HOT_SPOT = "hot_spot_"
    CONDUCTION = "conduction_"

    @property
    def status(self) -> str:
        return f"{self.value}status"

    @property
    def failure(self) -> str:
        return f"{self.value}failure"

    @property
    def device(self) -> str:
        return f"{self.value}device"

    @property
    def iterations(self) -> str:
        return f"{self.value}iterations"

    @property
    def results(self) -> str:
        """What it makes, in words."""
        words = ("load paths", "stiffnesses", "images", "buckling stresses", "hot spots", "conductivities")
        return dict(zip(Task, words, strict=True))[self]

    @property
    def dims(self) -> tuple[str, ...]:
        return ("load",) if self in (Task.LOAD, Task.BUCKLING, Task.HOT_SPOT) else ()


SOLVES = tuple(task for task in Task if task is not Task.PHASE)


@dataclass(frozen=True)
class Quantity:
    long_name: str
    units: str = "1"
    task: Task | None = None
    """The task that makes and stores it. Its result has an attribute of this name, less the task's own."""
    dims: tuple[str, ...] = ()
    """Of one result."""
    words: str = ""
    """For sentences and figures."""
    headline: bool = False
    """It is one number for each sample and load, which the terminal and the report list."""
    may_be_nan: bool = False
    """Even where its task is done. So may anything that was added after a release, since older stores lack it."""
    diagnostic: bool = False
    """It serves a warning, and has no statistics."""
    dtype: Any = np.float64

    @property
    def is_field(self) -> bool:
        """Fields are stored on request only."""
        return SPACE in self.dims

    def dims_on(self, axes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for dim in self.dims for name in (axes if dim == SPACE else [dim]))


MODULUS, STRENGTH, FINAL_STRESS, FRACTION = "young_modulus", "yield_strength", "final_stress", "volume_fraction"
BUCKLING, HOT_SPOT, CONDUCTIVITY = "critical_stress", "hot_spot_worst", "conductivity"
_LOAD, _STIFFNESS, _PHASE, _BUCKLING, _HOT_SPOT, _CONDUCTION = Task
_RATIO = "largest principal stress over the applied stress"
_VOID_SHARE = "share of the load in soft solids that stand for voids"

QUANTITIES: dict[str, Quantity] = {
    MODULUS: Quantity(
        "elastic modulus along the load", STRESS, _LOAD, (), "Young's modulus", headline=True, may_be_nan=True
    ),
    STRENGTH: Quantity("stress at 0.2 % offset", STRESS, _LOAD, (), "yield strength", headline=True, may_be_nan=True),
    FINAL_STRESS: Quantity("stress at the last step", STRESS, words="final stress", headline=True),
    FRACTION: Quantity("volume fraction", "1", _PHASE, ("label",), "volume fraction", headline=True),
    BUCKLING: Quantity(
        "stress at buckling; infinite if there is none", STRESS, _BUCKLING, (), "buckling stress", headline=True
    ),
    HOT_SPOT: Quantity(
        f"worst {_RATIO}", "1", _HOT_SPOT, (), "worst stress concentration", headline=True, may_be_nan=True
    ),
    CONDUCTIVITY: Quantity(
        "conductivity", "unit of the conductivities", _CONDUCTION, ("flux", "gradient"), "conductivity", headline=True
    ),
    "hot_spot_place": Quantity(
        "place of the worst hot spot", BOX, _HOT_SPOT, ("axis",), may_be_nan=True, diagnostic=True
    ),
    "hot_spot_exceeded": Quantity(
        f"{_RATIO} that this share of the solid exceeds", "1", _HOT_SPOT, ("share",), may_be_nan=True
    ),
    **{
        task.iterations: Quantity("solver iterations", "1", task, dtype=np.int64)
        for task in (_BUCKLING, _HOT_SPOT, _CONDUCTION)
    },
    **{
        f"{task.value}warnings": Quantity("why it may mislead", "", task, may_be_nan=True, dtype=str)
        for task in (_BUCKLING, _HOT_SPOT, _CONDUCTION, _PHASE)
    },
    "strain": Quantity("strain along the load", "1", _LOAD, ("step",)),
    "stress": Quantity("stress along the load", STRESS, _LOAD, ("step",)),
    "tangent_modulus": Quantity("slope of the step", STRESS, _LOAD, ("step",), "tangent modulus", may_be_nan=True),
    "stress_tensor": Quantity("mean stress", STRESS, _LOAD, ("step", "component")),
    "strain_tensor": Quantity(
        "mean strain, with engineering shear", "1", _LOAD, ("step", "component"), may_be_nan=True
    ),
    "local_stress": Quantity(
        "stress of each voxel at the last step", STRESS, _LOAD, ("component", SPACE), dtype=np.float32
    ),
    "plastic_strain": Quantity("accumulated plastic strain at the last step", "1", _LOAD, (SPACE,), dtype=np.float32),
    "iterations": Quantity("solver iterations", "1", _LOAD, dtype=np.int64),
    "void_share": Quantity(_VOID_SHARE, "1", _LOAD, may_be_nan=True, diagnostic=True),
    "stiffness": Quantity("elastic stiffness, Voigt with engineering shear", STRESS, _STIFFNESS, ("i", "j")),
    "stiffness_iterations": Quantity("solver iterations", "1", _STIFFNESS, dtype=np.int64),
    "stiffness_void_share": Quantity(_VOID_SHARE, "1", _STIFFNESS, may_be_nan=True, diagnostic=True),
    "phase": Quantity("label of each voxel", "1", _PHASE, (SPACE,), dtype=np.uint8),
    "disconnected": Quantity(
        "1 if the solid fails to span the box along some axis", "1", _PHASE, may_be_nan=True, diagnostic=True
    ),
    "member_width": Quantity("4·volume/surface of a binary solid", "voxel", _PHASE, may_be_nan=True, diagnostic=True),
    "solid_width": Quantity(
        "4·volume/surface of the solid, grey or not", "voxel", _PHASE, may_be_nan=True, diagnostic=True
    ),
    # How each task ended.
    **{task.status: Quantity("outcome of the solve") for task in Task},
    **{task.failure: Quantity("why the solve failed") for task in Task},
    **{task.device: Quantity("device that ran the solve") for task in Task},
    "converged": Quantity("whether the solver converged"),
    # Coordinates, and the parameters of models.
    **{axis: Quantity(f"{axis} of the voxel's centre", BOX) for axis in "xyz"},
    "direction": Quantity("unit vector of a uniaxial load"),
    "seed": Quantity("seed of the sample"),
    "thickness": Quantity("strut diameter", BOX),
    "young": Quantity("the solid's modulus", STRESS),
    "yield_stress": Quantity("the solid's yield stress", STRESS),
    "family": Quantity("factor on the thickness of parallel struts"),
    "node": Quantity("factor on the thickness at the nodes"),
    "broken": Quantity("share of broken struts"),
    "radius": Quantity("particle radius", BOX),
    "opening": Quantity("crack opening", BOX),
    "offset": Quantity("outward shift of the designed surface", BOX),
    "level": Quantity("level of the structure's intensity"),
    "alpha": Quantity("imperfection level"),
    "length": Quantity("correlation length", BOX),
    "nu": Quantity("Matérn smoothness"),
    "rotation": Quantity("rotation of the noise's axes", "degree"),
    # Descriptors, and the history of a fit.
    "surface_area": Quantity("interface area per volume", f"1/({BOX})"),
    "autocorrelation": Quantity("autocovariance of the phase"),
    "interface_autocorrelation": Quantity("autocovariance of the interface field", f"1/({BOX})^2"),
    "two_point_probability": Quantity("chance that two points both lie in the phase"),
    **{f"two_point_probability_{axis}": Quantity(f"two-point probability along {axis}") for axis in "xyz"},
    "two_point_probability_radial": Quantity("two-point probability, averaged over directions"),
    "loss": Quantity("misfit of the descriptors, averaged over the batch"),
    "increment": Quantity("decrease of the loss that the step predicts"),
    "gradient_norm": Quantity("largest entry of the batch gradient"),
    "batch_size": Quantity("draws in the batch"),
}


def quantity(name: object) -> Quantity:
    """A number, as in length_2, keeps the meaning. A name that is not in the table means what it says."""
    return QUANTITIES.get(re.sub(r"(_\d+)+$", "", str(name)), Quantity(str(name).replace("_", " ")))


def made_by(task: Task) -> dict[str, Quantity]:
    return {name: row for name, row in QUANTITIES.items() if row.task is task}


def headlines() -> list[str]:
    return [name for name, row in QUANTITIES.items() if row.headline]


def tasks_in(names: Iterable[Any]) -> list[Task]:
    """Those whose status is among these variables."""
    present = set(names)
    return [task for task in Task if task.status in present]


def task_of(name: str, dims: Iterable[Any], beside: Container[Any]) -> Task:
    """The task whose status, among the variables `beside` it, vouches for one.

    A user's quantity shows it by its dimensions, and may have the name of a result that its study lacks.
    """
    for task in Task:
        if name in (task.status, task.failure, task.device):
            return task
    if (own := QUANTITIES[name].task if name in QUANTITIES else None) and (own is _STIFFNESS or own.status in beside):
        return own
    return Task.LOAD if "load" in dims else Task.PHASE


def words_for(name: str, results: xr.Dataset | xr.DataArray) -> str:
    """Only under uniaxial stress is the elastic slope Young's modulus."""
    if name == MODULUS and "direction" in results.coords and results["direction"].isnull().any():
        return "the elastic modulus"
    return quantity(name).words or name


def attributes(name: str) -> dict[str, str]:
    return {"long_name": quantity(name).long_name, "units": quantity(name).units}


def described(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        variable.attrs.update(attributes(str(name)))
    return dataset
