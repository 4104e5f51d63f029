"""Every array of a store, declared once."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from uqengine.analyses.base import Analysis
from uqengine.analyses.declaration import Declaration, Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import declaration_of, maker_of, stored_attributes_of
from uqengine.mechanics.problem.loads import Load, Uniaxial
from uqengine.store.checksums import FOLDER
from uqengine.store.roles import ROLES, SAMPLES, SCANS, Role
from uqengine.variables import FINAL_STRESS, MODULUS, OWN_UNITS, Quantity, attributes
from uqengine.voxels.boundary import PERIODIC, Boundary
from uqengine.voxels.grid import AXES, Grid

FORMAT_VERSION = 3
UNWRITTEN_LABEL = 255
OWN = {"units": OWN_UNITS}
RESERVED = (
    *("sample", "load", "step", "axis", "component", "i", "j", "label", "x", "y", "z", "direction"),
    *("statistic", FINAL_STRESS, MODULUS, "failed", "not_run", FOLDER),
)
"""The names of coordinates, and of what a summary adds."""

_TABLE_CHUNK_BYTES = 2**19
_TABLE_CHUNK_SAMPLES = 4096
_PHASE_CHUNK_VOXELS = 2**18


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


def _flags(meaning: str, names: Any) -> dict[str, Any]:
    return Quantity(meaning).attributes | {"flag_values": list(range(len(names))), "flag_meanings": " ".join(names)}


def load_directions(loads: tuple[Load, ...]) -> dict[str, tuple[float, ...]]:
    """A label of its own for each load, and its unit direction, which is NaN unless it is uniaxial."""
    seen: Counter[str] = Counter()
    directions = {}
    for load in loads:
        seen[load.label] += 1
        direction = np.array(load.direction if isinstance(load, Uniaxial) else [np.nan] * 3)
        label = load.label + (f" #{seen[load.label]}" if seen[load.label] > 1 else "")
        directions[label] = tuple((direction / np.linalg.norm(direction)).tolist())
    return directions


@dataclass(frozen=True)
class Layout:
    """The size and content of one group of results."""

    role: Role
    samples: int
    grid: Grid
    loads: tuple[Load, ...]
    analyses: tuple[Analysis, ...]
    parameters: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    """Those that are stored."""
    quantities: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The user's functions of a sample or a curve, with their dimensions."""
    sweep: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Dimensions that follow `sample` in all but the seed and the parameters."""
    grey: bool = False
    """Whether `phase` holds shares of label 1."""
    boundaries: tuple[Boundary, ...] = (PERIODIC,)
    """One for all samples, or one for each."""
    changes: tuple[Mapping[str, float], ...] = ()
    """For each probe, which is then the sweep's last dimension: factors on the solid's constants or its fraction."""
    tile: Grid | None = None
    """If given, the sample is drawn on it, and repeated to fill the grid."""
    attrs: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.role != ROLES[SAMPLES]:
            wanted = tuple(own for own in self.analyses if not declaration_of(own).is_for_samples_only)
            object.__setattr__(self, "analyses", wanted)

    def boundary_of(self, sample: int) -> Boundary:
        return self.boundaries[sample if len(self.boundaries) > 1 else 0]

    @cached_property
    def by_prefix(self) -> dict[str, tuple[Declaration, Analysis]]:
        return {declaration_of(analysis).prefix: (declaration_of(analysis), analysis) for analysis in self.analyses}

    @property
    def declarations(self) -> list[Declaration]:
        return [declaration for declaration, _ in self.by_prefix.values()]

    @property
    def solves(self) -> list[Declaration]:
        """All but the description of the images."""
        return [declaration for declaration in self.declarations if declaration is not IMAGE]

    def keeping(self, wanted: Callable[[Analysis], bool]) -> "Layout":
        return replace(self, analyses=tuple(filter(wanted, self.analyses)))

    @property
    def points(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    @property
    def solves_per_sample(self) -> int:
        return self.points * sum(len(self.loads) if own.per_load else 1 for own in self.solves)

    def needs_fields(self, declaration: Declaration) -> bool:
        """To store them, or for a user's function of the curve."""
        is_stored = any(name in declaration.outputs for name in self.fields)
        return is_stored or any(
            dims and maker_of(name, OWN, dims) is declaration for name, dims in self.quantities.items()
        )

    @property
    def phase_block(self) -> int:
        """The samples in one chunk of `phase`, which one task writes together."""
        return min(max(_PHASE_CHUNK_VOXELS // self.grid.size, 1), 256)

    @cached_property
    def coordinates(self) -> dict[str, Any]:
        values: dict[str, Any] = {"sample": np.arange(self.samples), **self.sweep}
        if self.loads:
            values |= {"load": list(load_directions(self.loads)), "axis": list(AXES)}
        for analysis in self.analyses:
            values |= {dim: np.asarray(labels) for dim, labels in analysis.coordinates().items()}
        return values | (dict(zip(self.grid.dims, self.grid.centres(), strict=True)) if self.fields else {})

    def stored_outputs(self, declaration: Declaration) -> dict[str, Quantity]:
        rows = declaration.outputs.items()
        return {name: row for name, row in rows if row.is_stored and (not row.is_field or name in self.fields)}

    def dims_of(self, row: Quantity) -> tuple[str, ...]:
        """Of one result. With only two phases, one number says all about both."""
        return tuple(dim for dim in row.dims_on(self.grid.dims) if dim != "label" or dim in self.coordinates)

    def _declared(self) -> Iterator[tuple[str, tuple[str, ...], Any, dict[str, Any]]]:
        """Each result's name, its dimensions after those of the sweep, its type and its attributes."""
        for own in self.declarations:
            each = ("load",) if own.per_load else ()
            for name, row in self.stored_outputs(own).items():
                plane = {"dimensions": self.grid.ndim} if "i" in row.dims else {}
                yield name, (*each, *self.dims_of(row)), row.dtype, stored_attributes_of(row) | plane
            outcomes = [status.name.lower() for status in Status]
            yield own.device, each, np.uint8, _flags("device that ran the solve", DEVICES)
            yield own.failure, each, str, Quantity("why the solve failed").attributes
            yield own.status, each, np.uint8, _flags("outcome of the solve", outcomes)
        for name, dims in self.quantities.items():
            yield name, dims, np.float64, OWN | {"long_name": name}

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
            return Variable(("sample", *dims), dtype, _unwritten(dtype), chunks, attrs or attributes(name))

        variables = {"seed": variable("seed", (), np.int64, {})} if self.role.source != SCANS else {}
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
        tables, fields = 64.0, 0.0
        for name, variable in self.variables.items():
            count = math.prod(len(self.coordinates[dim]) for dim in variable.dims[1:] if dim not in self.sweep)
            if "x" not in variable.dims:
                tables += 8 * count
            else:
                fields += count * (4.0 if name != "phase" else 1.0 if self.grey else 0.1)
        return tables, fields
