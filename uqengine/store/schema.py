"""Every array of a store of format 1, declared once."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from uqengine.grid import Grid
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.variables import attributes

FORMAT_VERSION = 1
LOCAL_FIELDS = ("local_stress", "plastic_strain")
UNWRITTEN_LABEL = 255
OWN_UNITS = "as its function returns"

SAMPLES, DESIGNED, SCANS, COARSER, FINER, COARSE = "", "designed", "scans", "coarser", "finer", "coarse"
CALIBRATION, INTERVALS, DESIGN = "calibration", "intervals", "design"
GROUPS = (DESIGNED, SCANS, COARSER, FINER, COARSE, CALIBRATION, INTERVALS, DESIGN)
RESERVED = (
    *("sample", "load", "step", "axis", "component", "i", "j", "label", "x", "y", "z", "direction"),
    *("statistic", "final_stress", "young_modulus", "failed", "not_run"),
)
"""The names of coordinates, and of what a summary adds."""

_TABLE_CHUNK_BYTES = 2**19
_TABLE_CHUNK_SAMPLES = 4096
_PHASE_CHUNK_VOXELS = 2**18


class Status(IntEnum):
    NOT_RUN = 0
    DONE = 1
    NOT_CONVERGED = 2
    ERROR = 3
    WORKER_DIED = 4


DEVICES = ("none", "cpu", "cuda")


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: Any
    fill: Any
    chunks: tuple[int, ...]
    attrs: dict[str, Any]


def _flags(names: Any) -> dict[str, Any]:
    return {"flag_values": list(range(len(names))), "flag_meanings": " ".join(names)}


@dataclass(frozen=True)
class Layout:
    """The size and content of one group of results."""

    samples: int
    grid: Grid
    loads: dict[str, tuple[float, ...]]
    """Each load's label and direction."""
    steps: int
    parameters: tuple[str, ...] = ()
    labels: tuple[int, ...] = (0, 1)
    stiffness: bool = False
    fields: tuple[str, ...] = ()
    quantities: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The user's own, with their dimensions."""
    sweep: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Dimensions that follow `sample` in all but the seed and the parameters."""
    seeded: bool = True
    images: bool = True
    """Whether the samples are described, as well as solved."""
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    @property
    def needs_local_fields(self) -> bool:
        return any(name in self.fields for name in LOCAL_FIELDS) or any(self.quantities.values())

    @property
    def phase_block(self) -> int:
        """The samples in one chunk of `phase`, which one task writes together."""
        return min(max(_PHASE_CHUNK_VOXELS // self.grid.size, 1), 256)

    @property
    def coordinates(self) -> dict[str, Any]:
        values: dict[str, Any] = {"sample": np.arange(self.samples), **self.sweep}
        if self.loads:
            values |= {"load": list(self.loads), "axis": ["x", "y", "z"], "component": COMPONENTS}
            values["step"] = np.arange(1, self.steps + 1)
        if self.stiffness:
            values |= {"i": COMPONENTS, "j": COMPONENTS}
        if len(self.labels) > 2:
            values["label"] = np.array(self.labels)
        return values | (dict(zip(self.grid.dims, self.grid.centres(), strict=True)) if self.fields else {})

    def _declared(self) -> Iterator[tuple[str, tuple[str, ...], Any, dict[str, Any]]]:
        def outcome(prefix: str, dims: tuple[str, ...]) -> Iterator[tuple[str, tuple[str, ...], Any, dict[str, Any]]]:
            yield f"{prefix}iterations", dims, np.int64, {}
            yield f"{prefix}device", dims, np.uint8, _flags(DEVICES)
            yield f"{prefix}failure", dims, str, {}
            yield f"{prefix}status", dims, np.uint8, _flags([status.name.lower() for status in Status])

        if self.seeded:
            yield "seed", (), np.int64, {}
        for name in self.parameters:
            yield name, (), np.float64, {}
        if self.images:
            yield "volume_fraction", ("label",) * (len(self.labels) > 2), np.float64, {}
            yield "disconnected", (), np.float64, {}
            yield from (entry for entry in outcome("phase_", ()) if entry[0] != "phase_iterations")
        if "phase" in self.fields:
            yield "phase", self.grid.dims, np.uint8, {"comment": f"{UNWRITTEN_LABEL} where not yet written"}
        if self.stiffness:
            yield "stiffness", ("i", "j"), np.float64, {"dimensions": self.grid.ndim}
            yield from outcome("stiffness_", ())
        if self.loads:
            for name in ("young_modulus", "yield_strength"):
                yield name, ("load",), np.float64, {}
            for name in ("strain", "stress", "tangent_modulus"):
                yield name, ("load", "step"), np.float64, {}
            for name in ("strain_tensor", "stress_tensor"):
                yield name, ("load", "step", "component"), np.float64, {}
            for name in (name for name in LOCAL_FIELDS if name in self.fields):
                yield (name, ("load", *("component",) * (name == "local_stress"), *self.grid.dims), np.float32, {})
            yield from outcome("", ("load",))
        for name, dims in self.quantities.items():
            yield name, dims, np.float64, {"long_name": name, "units": OWN_UNITS}

    @property
    def variables(self) -> dict[str, Variable]:
        """Every chunk has one writer: a worker for a field, and the driver for the rest."""
        sizes, variables = {name: len(values) for name, values in self.coordinates.items()}, {}
        for name, dims, dtype, attrs in self._declared():
            dims = dims if name in ("seed", *self.parameters) else (*self.sweep, *dims)
            rest = tuple(sizes[dim] for dim in dims)
            if name in ("phase", *LOCAL_FIELDS):
                images = self.phase_block if name == "phase" else 1
                chunks = (images, *(sizes[dim] if dim in self.grid.dims else 1 for dim in dims))
            else:
                chunks = (min(max(_TABLE_CHUNK_BYTES // (8 * math.prod(rest)), 1), _TABLE_CHUNK_SAMPLES), *rest)
            fill = (
                UNWRITTEN_LABEL
                if name == "phase"
                else ""
                if dtype is str
                else np.nan
                if np.dtype(dtype).kind == "f"
                else 0
            )
            variables[name] = Variable(("sample", *dims), dtype, fill, chunks, attributes(name) | attrs)
        return variables

    @property
    def bytes_per_sample(self) -> tuple[float, float]:
        """Roughly, on disk: of the tables, and of the fields. Labels pack to less than a bit a voxel."""
        curves = 140.0 * len(self.loads) * (self.steps + 1)
        local = (
            4.0 * len(self.loads) * sum({"local_stress": 6, "plastic_strain": 1}.get(name, 0) for name in self.fields)
        )
        return 64 + curves + 300 * self.stiffness, self.grid.size * (local + 0.1 * ("phase" in self.fields))


def status_of(name: str, dims: tuple[str, ...]) -> str:
    """The flag that vouches for a variable."""
    return "stiffness_status" if name.startswith("stiffness") else "status" if "load" in dims else "phase_status"
