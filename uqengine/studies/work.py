"""How a worker does one unit of a study."""

import hashlib
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from uqengine.analyses.base import Case
from uqengine.analyses.declaration import Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.one_image import as_dataset, solved_with_device
from uqengine.analyses.registry import maker_of
from uqengine.errors import RunError
from uqengine.mechanics.materials.assignment import tabulated
from uqengine.mechanics.materials.mixing import grey_materials
from uqengine.mechanics.materials.scaling import nominal, scaled
from uqengine.mechanics.solver.prolongation import CoarseSolutions
from uqengine.mechanics.solver.tolerance import never_relaxed
from uqengine.microstructure.population import Population
from uqengine.microstructure.resampling.model import Resampled
from uqengine.microstructure.sampling import draw_image
from uqengine.microstructure.stack import Stack
from uqengine.resources import select_device
from uqengine.store.fields import FieldStore
from uqengine.store.roles import COARSE, LAYER, PROBES, SAMPLES, SCANS
from uqengine.store.schema import DEVICES, OWN, Layout
from uqengine.studies.planning.baselines import scanned_boxes
from uqengine.studies.recent_images import RecentImages
from uqengine.studies.study import SOLID, Study
from uqengine.studies.units import Row, Unit, as_stored
from uqengine.variables import SOLID_FRACTION
from uqengine.voxels.grid import block_sums, is_grey, unpack
from uqengine.voxels.regridding import fullest, regridded, smoothed, thickened, with_scaled_volume
from uqkernels.arrays import Array
from uqkernels.library import on_host

_MOST_REMEMBERED = 256
_IMAGES = RecentImages()


@dataclass(frozen=True)
class Work:
    study: Study
    layouts: dict[str, Layout]
    populations: dict[str, Population]
    """A group without one holds scans, which are read from the store."""
    store: FieldStore
    device: str
    box_size: float | None
    stack: Stack | None = None
    """If the scans are graded."""
    _noiseless: dict[Hashable, Mapping[str, Any]] = field(default_factory=dict)
    _name: uuid.UUID = field(default_factory=uuid.uuid4)
    """Tells its images from those of other studies on the same worker."""

    def __call__(self, unit: Unit, coarse: CoarseSolutions | None = None) -> list[Row]:
        # These two are faults of the cluster, not of a sample, and stop the study.
        self.store.confirm()
        select_device(self.device)
        try:
            return self._phases(unit) if unit.prefix == IMAGE.prefix else self._solve(unit, coarse)
        except RunError:
            raise
        except Exception as error:
            return unit.failed(Status.ERROR, _one_line(error))

    def _drawn(self, unit: Unit, sample: int, point: tuple[int, ...]) -> Array:
        """On whichever grid it comes."""
        layout, ours = self.layouts[unit.group], self.layouts[SAMPLES]
        if self.stack and layout.role.source == SCANS and unit.group != SCANS:
            return self.stack.columns[sample]
        resampled = self.populations[SAMPLES].model
        if layout.role[:2] == (SCANS, "refinement") and isinstance(resampled, Resampled) and resampled.structure:
            # From their own voxels, as the samples are. The stored ones were regridded once already.
            return scanned_boxes(resampled, ours.grid)[0][sample].values
        if unit.group not in self.populations:
            return unpack(self.store.read(SCANS, "phase", sample))[0]
        (model, seed), grid = self.populations[unit.group].member(sample, point), layout.tile or layout.grid
        # Patches are the same only on one grid.
        is_patched = isinstance(model, Resampled) and model.structure is None and grid.size < ours.grid.size
        return (self.stack.image if self.stack else draw_image)(
            model, ours.grid if unit.group == COARSE or is_patched else grid, seed, self.device, layout.grey
        )

    def _image(self, unit: Unit, drawn: Array, fraction_factor: float) -> Array:
        layout, image = self.layouts[unit.group], drawn
        to_device = select_device(self.device).to_device
        if image.shape != (shape := (layout.tile or layout.grid).shape) and unit.group != COARSE:
            image = regridded(to_device(image), shape)
            image = image if layout.grey else fullest(image, 1.0)
        if fraction_factor != 1:
            image = with_scaled_volume(smoothed(to_device(image)), fraction_factor)
            image = image if layout.grey else fullest(image, 1.0)
        if unit.group == PROBES and layout.grey:
            image = smoothed(to_device(image))
            image = thickened(image) if unit.point[-1] > layout.attrs["fitted"] else image
        image = on_host(image)
        if layout.tile:
            if LAYER in layout.sweep:  # The layer comes first, and the rest is cut off.
                axis = layout.attrs["axis"]
                image = np.roll(image, -unit.point[-1] * layout.grid.shape[axis], axis)
            image = image[np.ix_(*(np.arange(n) % own for n, own in zip(layout.grid.shape, shape, strict=True)))]
        return image

    def _case(self, unit: Unit, sample: int) -> Case:
        layout, materials = self.layouts[unit.group], dict(self.study.materials)
        point, factors = (unit.point[:-1], layout.changes[unit.point[-1]]) if layout.changes else (unit.point, {})
        solid: dict[str, float] = {}
        if (population := self.populations.get(unit.group)) and population.solid:
            solid = {
                name: value for name, value in population.changes(sample, point).items() if name in population.solid
            }
        if factors:
            stated = nominal(materials[SOLID]) | {SOLID_FRACTION: 1.0} | solid
            solid |= {name: factor * stated[name] for name, factor in factors.items()}
        fraction_factor = solid.pop(SOLID_FRACTION, 1.0)

        def draw() -> Array:
            return self._image(unit, self._drawn(unit, sample, point), fraction_factor)

        # Scans are read anew, since the store may have been mended meanwhile.
        whose = (self._name, layout.role.source, sample, unit.point)
        image = _IMAGES.get(whose, unit.group, draw) if population else draw()
        if solid:
            materials[SOLID] = scaled(materials[SOLID], **solid)
        if unit.group == COARSE:
            merged = image.size // layout.grid.size
            image = block_sums(image, np.floor_divide(image.shape, layout.grid.shape).tolist())
            if is_grey(image):
                image /= merged
            else:
                materials = grey_materials(tabulated(materials[0]), tabulated(materials[1]), merged).materials
        return Case(
            image=image,
            is_grey=is_grey(image),
            grid=layout.grid,
            faces=layout.boundary_of(sample),
            materials=materials,
            solver=never_relaxed(self.study.solver) if unit.group == PROBES else self.study.solver,
            load=None if unit.load is None else layout.loads[unit.load],
            box_size=self.box_size and self.box_size * layout.attrs.get("boxes", 1),
            device=self.device,
            fields=layout.needs_fields(layout.by_prefix[unit.prefix][0]),
            on_step=self.store.confirm,
        )

    def _row(self, unit: Unit, sample: int, case: Case, values: Mapping[str, Any]) -> Row:
        """A user's quantity that raises flags the row, which keeps its other values."""
        layout = self.layouts[unit.group]
        declaration, analysis = layout.by_prefix[unit.prefix]
        reason = str(values.get("failure") or "")
        row = unit.outcome(Status.NOT_CONVERGED if reason else Status.DONE, reason)
        row[declaration.device] = DEVICES.index(values["device"])
        for name, stored in as_stored(declaration, layout, values).items():
            if declaration.outputs[name].is_field:
                self.store.write(unit.group, name, unit.place(sample), stored)
            else:
                row[name] = stored
        own = [name for name, dims in layout.quantities.items() if maker_of(name, OWN, dims) is declaration]
        for name in () if reason else own:
            curve = [as_dataset(declaration, analysis, case, values)] if layout.quantities[name] else []
            try:
                row[name] = float(self.study.quantities[name](case.phase, *curve))
                if np.isinf(row[name]):
                    raise ValueError(f"it returned {row.pop(name)}")
            except Exception as error:
                row |= unit.outcome(Status.ERROR, f"{name}: {_one_line(error)}")
        return Row(unit.place(sample), row)

    def _phases(self, unit: Unit) -> list[Row]:
        layout, rows, images = self.layouts[unit.group], list[Row](), dict[int, Array]()
        for sample in unit.samples:
            try:
                case = self._case(unit, sample)
                images[sample] = case.image
                rows.append(self._row(unit, sample, case, solved_with_device(layout.by_prefix[unit.prefix][1], case)))
            except Exception as error:
                rows.append(Row(unit.place(sample), unit.outcome(Status.ERROR, _one_line(error))))
        if "phase" in layout.fields and unit.group in self.populations:
            first = unit.samples[0]
            region = (slice(first, unit.samples[-1] + 1), *unit.point)
            chunk = self.store.read(unit.group, "phase", region)  # It may hold samples of an earlier run.
            for sample, image in images.items():
                chunk[sample - first] = image
            self.store.write(unit.group, "phase", region, chunk)
        return rows

    def _solve(self, unit: Unit, coarse: CoarseSolutions | None) -> list[Row]:
        layout, (sample,) = self.layouts[unit.group], unit.samples
        case = self._case(unit, sample)
        values = self._once(unit, case, coarse)
        rows = [self._row(unit, sample, case, values)]
        for implied in unit.implied:
            if failure := values.get("failure"):
                rows += implied.failed(Status.NOT_CONVERGED, failure)
            else:
                own = replace(case, given=values, load=None if implied.load is None else layout.loads[implied.load])
                rows.append(
                    self._row(implied, sample, own, solved_with_device(layout.by_prefix[implied.prefix][1], own))
                )
        return rows

    def _once(self, unit: Unit, case: Case, coarse: CoarseSolutions | None) -> Mapping[str, Any]:
        """For a model without a noise, or where a sweep sets α to 0, the samples are mostly one and the same image.

        Those never start from a coarser grid, so that the result is the same whichever of them is solved.
        """
        layout = self.layouts[unit.group]
        analysis, sweep = layout.by_prefix[unit.prefix][1], layout.sweep
        is_drawing = unit.group in self.populations and getattr(self.populations[unit.group].model, "noise", 1) is None
        is_smooth = is_drawing or ("alpha" in sweep and not sweep["alpha"][unit.point[list(sweep).index("alpha")]])
        if case.fields or not is_smooth:
            return solved_with_device(analysis, replace(case, coarse=coarse))
        key = (unit.group, unit.prefix, unit.load, case.assignment, hashlib.sha256(case.image.tobytes()).digest())
        if key in self._noiseless:
            return self._noiseless[key]
        values = solved_with_device(analysis, case)
        if len(self._noiseless) < _MOST_REMEMBERED:
            self._noiseless[key] = values
        return values


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]
