"""A study's corrected yield surface, and the utilisation of stresses against it."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from uqengine.analyses.buckling.analysis import CRITICAL_STRESS
from uqengine.analyses.yield_surface.envelope import (
    CAP,
    MOST_MISFIT,
    SURFACE_STRENGTH,
    Envelope,
    dimensions_of,
    envelope,
)
from uqengine.analyses.yield_surface.states import components
from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.statistics.parts import check_cells
from uqengine.store.location import Location
from uqengine.store.reader import at_point, open_groups
from uqengine.studies.budget.total import answer_of
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.density import is_graded
from uqengine.studies.prediction.design_values import caveats
from uqengine.studies.prediction.part import part_cells, part_values
from uqkernels.arrays import Array

_CHUNK = 2048


def _checked_stress(stress: Any) -> Array:
    if isinstance(stress, xr.DataArray) and "component" in stress.dims:
        labels = set(stress["component"].values.tolist())
        stress = stress.sel(component=list(COMPONENTS)) if labels == set(COMPONENTS) else stress
        stress = stress.transpose(..., "component")
    try:
        array: Array = np.ma.filled(np.ma.asarray(stress, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("stress should be an array of numbers") from None
    if array.shape[-1:] != (6,):
        raise InputError(f"the last axis of stress should hold xx, yy, zz, yz, xz, xy, but its shape is {array.shape}")
    return np.asarray(array)


def evaluated(surface: Envelope, stress: Array, ndim: int) -> Array:
    """The utilisation of stresses [..., 6]: NaN where one is not finite."""
    rows = stress.reshape(-1, 6)
    is_finite = np.isfinite(rows).all(axis=1)
    if ndim == 2 and np.abs(rows[is_finite, 3:5]).max(initial=0) > 1e-6 * np.abs(rows[is_finite]).max(initial=0):
        raise InputError("the study is 2D, so its surface has no shear yz or xz; the order is xx, yy, zz, yz, xz, xy")
    rows = rows[:, components(ndim)]
    sizes, found = np.abs(rows).max(axis=1), np.where(is_finite, 0.0, np.nan)
    loaded = np.flatnonzero(is_finite & (sizes > 0))
    for chunk in (loaded[start : start + _CHUNK] for start in range(0, len(loaded), _CHUNK)):
        found[chunk] = sizes[chunk] * surface(rows[chunk] / sizes[chunk, None])
    return found.reshape(stress.shape[:-1])


class PartCheck:
    """The surfaces of one study at one point of its sweep, and the warnings that go with them."""

    def __init__(self, findings: Findings, point: Mapping[str, float]) -> None:
        if SURFACE_STRENGTH not in findings.results:
            raise InputError("the study has no yield surface; add yield_surface = true to it, and run it again")
        self.findings, self._point = findings, point
        self._results = at_point(findings.results, findings.swept, point)
        self._means = at_point(answer_of(findings).sel(statistic="estimate", drop=True), findings.swept, point)
        self.ndim, self.mean = dimensions_of(self._results), envelope(self._results, self._means)
        self.misfit = float(np.abs(self.mean.yielding.misfits).max())
        self._bases: dict[tuple[str, float], tuple[Envelope, list[str]]] = {}

    def own_warnings(self) -> Iterator[str]:
        if any(tally.not_run for tally in self.findings.tallies):
            yield "The study is not finished, so its yield surface will change."
        if is_graded(self.findings):
            yield (
                "The lattice is graded, and this surface is for the mean stress of the whole graded sample. Its "
                "thinnest region yields at a utilisation below 1, so the surface is unsafe for the local stresses in "
                "a part. Check each region against a study of a uniform lattice with that region's density."
            )
        if self.misfit > MOST_MISFIT:
            yield (
                f"The fitted yield surface was wrong by up to {100 * self.misfit:.0f} % on stress states that it had "
                "not seen. Add that to the margin that you require."
            )
        if CAP in self._results and not self._means[CRITICAL_STRESS].count():
            yield (
                "None of the study's loads has a buckling stress, so the buckling cap is not corrected for the grid, "
                "the scans or the tests. Add a compressive uniaxial load."
            )

    def surface(self, basis: str | None, cells: float | None) -> tuple[Envelope, list[str]]:
        """The mean surface or that of a design basis, and what the latter lacks."""
        if basis not in (None, "A", "B"):
            raise InputError(f'basis should be "B" or "A", or be left out for the mean surface, not {basis!r:.40}')
        if basis is None:
            if cells is not None:
                raise InputError("cells is the size of the part for a design basis, so give a basis too")
            return self.mean, []
        cells = part_cells(self.findings) if cells is None else cells
        check_cells(cells)
        if (basis, cells) not in self._bases:
            self._bases[basis, cells] = self._of_basis(basis, cells)
        return self._bases[basis, cells]

    def _of_basis(self, basis: str, cells: float) -> tuple[Envelope, list[str]]:
        findings, means = self.findings, self._means
        values = at_point(part_values(findings, cells).sel(statistic=f"{basis}_basis"), findings.swept, self._point)
        lacks = list(caveats(findings, cells))
        if not (values[SURFACE_STRENGTH] > 0).all():
            raise InputError(f"there is no {basis}-basis surface. {' '.join(lacks)}")
        reduction = float((values[SURFACE_STRENGTH] / means[SURFACE_STRENGTH]).min())
        if CAP in self._results and not values[CRITICAL_STRESS].count():
            values[CRITICAL_STRESS] = reduction * means[CRITICAL_STRESS]
            lacks.append(
                f"The buckling stress has no {basis}-basis value, so its cap is only reduced as much as the yield "
                "strength is."
            )
        return envelope(self._results, values, reduction), lacks


class YieldSurface:
    """The multiaxial yield surface of a study's material, as `yield_surface` returns it.

    Example:
        >>> metal = {1: uq.J2(young=200, poisson=0.3, yield_stress=1), 0: uq.Void()}
        >>> grey = study.replace(materials=metal, loads=[], samples=2, partial_volume=True)
        >>> _ = uq.run(grey.replace(yield_surface=True), "surface.zarr")
        >>> uq.yield_surface("surface.zarr").misfit < 0.08
        True
    """

    def __init__(self, check: PartCheck) -> None:
        self._check = check

    def __repr__(self) -> str:
        cap = ", capped by buckling" if self._check.mean.buckling else ""
        return f"<YieldSurface with a misfit of {100 * self.misfit:.1f} %{cap}>"

    @property
    def misfit(self) -> float:
        """The largest relative error of the fit on solved stress states that were left out of it; 0.05 is 5 %."""
        return self._check.misfit

    def utilisation(self, stress: Any, basis: Literal["A", "B"] | None = None, cells: float | None = None) -> Array:
        """Each stress divided by the largest stress in its direction that the material can carry.

        Args:
            stress: An array whose last axis holds xx, yy, zz, yz, xz, xy, in the axes of the study's images and in
                the unit of `young`. Tension is positive. Abaqus, CalculiX and VTK order the shears differently.
            basis: "B" or "A" for the surface of the design values. By default it is the mean surface.
            cells: For a basis, the number of cells in the part, as in `design_values`.

        Returns:
            An array without the last axis. It is 1 at yield, or at buckling if the study solves that and it comes
            first. It is proportional to the stress, and NaN where the stress is not finite.
        """
        array = _checked_stress(stress)
        surface, lacks = self._check.surface(basis, cells)
        for message in lacks:
            warnings.warn(message, ResultWarning, stacklevel=2)
        return evaluated(surface, array, self._check.ndim)


def yield_surface(
    store: str | os.PathLike[str],
    *,
    at: Mapping[str, float] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> YieldSurface:
    """The yield surface of a study with `yield_surface=True`, for checking the stresses in a part.

    The surface is anisotropic and depends on pressure. It has the corrections of the study's answer, and so passes
    through the yield strengths that `error_budget` gives. If the study solves buckling, that caps it. A 2D study's
    surface is for plane strain, and ignores the stress zz.

    Args:
        store: The study's store: a path, or an fsspec URL.
        at: The point of a sweep, such as {"thickness": 0.2}.
        storage_options: For fsspec, if the store is a URL.

    Returns:
        The surface. The study's warnings are repeated, and a misfit of over 8 % warns too.

    Example:
        >>> metal = {1: uq.J2(young=200, poisson=0.3, yield_stress=1), 0: uq.Void()}
        >>> grey = study.replace(materials=metal, loads=[], samples=2, partial_volume=True)
        >>> _ = uq.run(grey.replace(yield_surface=True), "surface.zarr")
        >>> once, twice = uq.yield_surface("surface.zarr").utilisation([[0.1, 0, 0, 0, 0, 0], [0.2, 0, 0, 0, 0, 0]])
        >>> round(float(twice / once), 6)
        2.0
    """
    check = PartCheck(Findings(open_groups(Location.of(store, storage_options))), at or {})
    for message in (*check.own_warnings(), *warnings_about(check.findings)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return YieldSurface(check)
