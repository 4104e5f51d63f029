"""Every array of a store, declared once."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from uqengine.analyses.hot_spots import SHARES
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.store.checksums import FOLDER
from uqengine.variables import FINAL_STRESS, MODULUS, OWN_UNITS, Task, attributes, made_by
from uqengine.voxels.boundary import PERIODIC, Boundary
from uqengine.voxels.grid import AXES, Grid

FORMAT_VERSION = 2
"""Format 1 has the same arrays, but no checksums of its own."""
LOCAL_FIELDS = tuple(name for name, row in made_by(Task.LOAD).items() if row.is_field)
UNWRITTEN_LABEL = 255

SAMPLES, DESIGNED, SCANS, COARSER, FINER, COARSE = "", "designed", "scans", "coarser", "finer", "coarse"
CALIBRATION, INTERVALS, DESIGN = "calibration", "intervals", "design"
GROUPS = (DESIGNED, SCANS, COARSER, FINER, COARSE, CALIBRATION, INTERVALS, DESIGN)
RESERVED = (
    *("sample", "load", "step", "axis", "component", "i", "j", "label", "x", "y", "z", "direction"),
    *("statistic", FINAL_STRESS, MODULUS, "failed", "not_run", FOLDER),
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


def _unwritten(dtype: Any) -> Any:
    if dtype is str:
        return ""
    return np.nan if np.dtype(dtype).kind == "f" else 0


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
    extras: tuple[Task, ...] = ()
    """Further solves, such as buckling."""
    fields: tuple[str, ...] = ()
    quantities: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The user's own, with their dimensions."""
    sweep: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Dimensions that follow `sample` in all but the seed and the parameters."""
    seeded: bool = True
    images: bool = True
    """Whether the samples are described, as well as solved."""
    grey: bool = False
    """Whether `phase` holds shares of label 1."""
    boundaries: tuple[Boundary, ...] = (PERIODIC,)
    """One for all samples, or one for each."""
    attrs: dict[str, Any] = field(default_factory=dict)

    def boundary_of(self, sample: int) -> Boundary:
        return self.boundaries[sample if len(self.boundaries) > 1 else 0]

    @property
    def tasks(self) -> list[Task]:
        wanted = {Task.LOAD: bool(self.loads), Task.STIFFNESS: self.stiffness, Task.PHASE: self.images}
        return [task for task in Task if wanted.get(task, task in self.extras)]

    @property
    def points(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    @property
    def solves_per_sample(self) -> int:
        return self.points * sum(len(self.loads) if task.dims else 1 for task in self.tasks if task is not Task.PHASE)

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
        if Task.CONDUCTION in self.extras:
            values |= {"flux": list(AXES), "gradient": list(AXES)}
        if Task.HOT_SPOT in self.extras:
            values["share"] = np.array(SHARES)
        if len(self.labels) > 2:
            values["label"] = np.array(self.labels)
        return values | (dict(zip(self.grid.dims, self.grid.centres(), strict=True)) if self.fields else {})

    def _declared(self) -> Iterator[tuple[str, tuple[str, ...], Any, dict[str, Any]]]:
        """Each result's name, its dimensions after those of the sweep, its type, and any attributes of its own."""
        for task in self.tasks:
            for name, row in made_by(task).items():
                if row.is_field and name not in self.fields:
                    continue
                dims = tuple(dim for dim in row.dims_on(self.grid.dims) if dim != "label" or len(self.labels) > 2)
                yield name, (*task.dims, *dims), row.dtype, {"dimensions": self.grid.ndim} if "i" in dims else {}
            yield task.device, task.dims, np.uint8, _flags(DEVICES)
            yield task.failure, task.dims, str, {}
            yield task.status, task.dims, np.uint8, _flags([status.name.lower() for status in Status])
        for name, dims in self.quantities.items():
            yield name, dims, np.float64, {"long_name": name, "units": OWN_UNITS}

    @property
    def variables(self) -> dict[str, Variable]:
        """Every chunk has one writer: a worker for a field, and the driver for the rest."""
        sizes = {name: len(values) for name, values in self.coordinates.items()}

        def variable(name: str, dims: tuple[str, ...], dtype: Any, attrs: dict[str, Any]) -> Variable:
            rest = tuple(sizes[dim] for dim in dims)
            if "x" in dims:
                chunks = (1, *(sizes[dim] if dim in self.grid.dims else 1 for dim in dims))
            else:
                chunks = (min(max(_TABLE_CHUNK_BYTES // (8 * math.prod(rest)), 1), _TABLE_CHUNK_SAMPLES), *rest)
            return Variable(("sample", *dims), dtype, _unwritten(dtype), chunks, attributes(name) | attrs)

        variables = {"seed": variable("seed", (), np.int64, {})} if self.seeded else {}
        variables |= {name: variable(name, (), np.float64, {}) for name in self.parameters}
        variables |= {name: variable(name, (*self.sweep, *dims), *more) for name, dims, *more in self._declared()}
        if "phase" in variables:
            variables["phase"] = self._as_images(variables["phase"])
        return variables

    def _as_images(self, phase: Variable) -> Variable:
        """Small images share a chunk. Any label but one may be meant, so that one marks what is not written."""
        phase = replace(phase, chunks=(self.phase_block, *phase.chunks[1:]))
        if self.grey:
            return replace(phase, dtype=np.float32, fill=np.nan, attrs=phase.attrs | {"long_name": "share of label 1"})
        return replace(
            phase, fill=UNWRITTEN_LABEL, attrs=phase.attrs | {"comment": f"{UNWRITTEN_LABEL} where not yet written"}
        )

    @property
    def bytes_per_sample(self) -> tuple[float, float]:
        """Roughly, on disk: of the tables, and of the fields. Labels pack to less than a bit a voxel."""
        curves = 140.0 * len(self.loads) * (self.steps + 1)
        local = (
            4.0 * len(self.loads) * sum({"local_stress": 6, "plastic_strain": 1}.get(name, 0) for name in self.fields)
        )
        image = 0.0 if "phase" not in self.fields else 1.0 if self.grey else 0.1
        return 64 + curves + (300 if self.stiffness else 0), self.grid.size * (local + image)
