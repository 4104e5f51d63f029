"""The interface of every analysis, and what it is given to solve."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from uqengine.definition import Definition
from uqengine.mechanics.materials.assignment import Assignment, Material, material_law
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.solver.prolongation import CoarseSolutions
from uqengine.mechanics.solver.scheme import Solver
from uqengine.variables import Output
from uqengine.voxels.boundary import SCAN_MARK, Boundary
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array
from uqkernels.law import MaterialLaw


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is known of a solve before its image is drawn."""

    grid: Grid
    faces: Boundary
    materials: Mapping[int, Material]
    solver: Solver
    load: Load | None = None
    box_size: float | None = None
    """The box's longest edge in millimetres, if it is known."""
    is_grey: bool = False
    solid_fraction: float = 1.0
    """An estimate, for planning memory."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @cached_property
    def assignment(self) -> Assignment:
        return Assignment(materials=self.materials)

    @property
    def law(self) -> MaterialLaw:
        return material_law(list(self.assignment.materials.values()))


@dataclass(frozen=True, kw_only=True)
class Case(Setup):
    """One image to solve. Users may rely on `phase`, `materials`, `load`, `boundary`, `device` and `shape`."""

    image: Array
    device: str
    fields: bool = False
    """Whether results for each voxel are wanted."""
    on_step: Callable[[], object] = lambda: None
    """A long solve calls it now and then. It raises if the study has been cancelled."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """The results of the analysis that `Declaration.follows_from` names, if they stand in for a solve."""
    coarse: CoarseSolutions | None = None
    """The solutions of this analysis and load on a coarser grid, to start from."""

    @cached_property
    def body(self) -> Body:
        return Body(self.image, self.grid, self.assignment, self.faces, self.device)

    @property
    def phase(self) -> xr.DataArray:
        image = self.grid.field(self.image.copy(), "phase")
        return image.assign_attrs(SCAN_MARK) if self.boundary == "auto" else image

    @property
    def boundary(self) -> str:
        """As `deform` and the like take it. Only a scan is mirrored along some axes and not along others."""
        return self.faces.words if self.faces.words in ("periodic", "mirror", "platens") else "auto"


class Analysis(Definition):
    """Something that a study computes for each image. Subclass it, and give an instance to `Study(analyses=...)`.

    A subclass has a `name`, and its `outputs` as an `Output` for each result's name. With `per_load = True` it is
    solved under each of the study's loads. Its annotated attributes are its settings. The study then runs it on the
    cluster, stores and resumes it, and gives it summaries, grid extrapolation, an error budget and a place in the
    report.

    Example:
        >>> class Porosity(uq.Analysis):
        ...     name = "pores"
        ...     outputs = {"porosity": uq.Output("porosity")}
        ...
        ...     def solve(self, case):
        ...         return {"porosity": 1 - case.phase.mean()}
        >>> found = uq.run(study.replace(analyses=[Porosity()]), "pores.zarr")
        >>> round(float((found.porosity + found.volume_fraction).mean()), 6)
        1.0
    """

    name: ClassVar[str]
    outputs: ClassVar[Mapping[str, Output]]
    per_load: ClassVar[bool] = False

    @abstractmethod
    def solve(self, case: Case) -> Mapping[str, Any]:
        """The outputs of one image, by name: numbers, arrays or DataArrays.

        `case` has the image as `phase`, and its `materials`, `load`, `boundary` and `device`. The result may also
        hold "warnings", a list of reasons why it may mislead, and "failure", the reason why it did not converge.
        """

    def coordinates(self) -> Mapping[str, Any]:
        """The coordinate labels of each dimension that the outputs have."""
        return {}

    def memory(self, setup: Setup) -> float:
        """The bytes that one solve of `setup.shape` voxels needs. This limits the number of workers."""
        return 0.0
