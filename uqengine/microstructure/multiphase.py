"""Materials of many phases."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqengine.definition import Definition, OneOf
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity, intensity_of, slope_of
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.model import (
    FittableModel,
    RandomModel,
    Relaxation,
    check_noise_identifiable,
    described_labels,
)
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.parameters import LINEAR, Scale, scales_of, with_parameters
from uqengine.microstructure.resampling.model import Resampled
from uqengine.microstructure.structures import STRUCTURES
from uqengine.microstructure.structures.base import Structure
from uqengine.microstructure.structures.uniform import Uniform
from uqengine.voxels.grid import Grid
from uqkernels.arrays import DeviceArray


def _of_field(names: Collection[str], index: int) -> list[str]:
    """Those of `names` that belong to a field, without its suffix."""
    return [
        name.removesuffix(f"_{index}")
        for name in names
        if name.endswith(f"_{index}") and not name.startswith("weight_")
    ]


class MultiPhase(FittableModel):
    """A random model of a material with any number of phases.

    Each voxel gets the label with the largest entry of W·u, where u is the vector of the `fields` at that voxel and W
    is the matrix of `weights`. A tie goes to the higher label.

    Each field is a structure or a Gaussian random field, and all are independent. The parameters of field n end in _n,
    as in `length_0`. The entries of W are the parameters `weight_0_0` and so on.

    Example:
        >>> uq.MultiPhase(fields=[uq.Matern(length=0.1)] * 3, weights=np.eye(3)).labels
        (0, 1, 2)
    """

    kind: Literal["multiphase"] = Field("multiphase", repr=False)
    fields: tuple[Annotated[Structure | Matern, OneOf(Structure | Matern, *STRUCTURES, Matern)], ...] = Field(
        min_length=1
    )
    """The fields that are combined. Each is a structure or a `Matern` random field."""
    weights: tuple[tuple[float, ...], ...] = Field(min_length=2, max_length=255)
    """The dimensionless matrix W, with one row for each phase and one column for each field."""

    @model_validator(mode="after")
    def _matching(self) -> Self:
        if any(len(row) != len(self.fields) for row in self.weights):
            raise InputError(
                f"weights needs one row for each phase, with {len(self.fields)} entries: one for each field"
            )
        return self

    @property
    def parameters(self) -> dict[str, float]:
        of_fields = {
            f"{name}_{n}": value for n, field in enumerate(self.fields) for name, value in field.parameters.items()
        }
        return of_fields | {f"weight_{i}_{j}": float(value) for (i, j), value in np.ndenumerate(np.array(self.weights))}

    @property
    def labels(self) -> tuple[int, ...]:
        return tuple(range(len(self.weights)))

    @property
    def _scales(self) -> dict[str, Scale]:
        of_fields = {
            f"{name}_{n}": scale for n, field in enumerate(self.fields) for name, scale in scales_of(field).items()
        }
        return dict.fromkeys(self.parameters, LINEAR) | of_fields

    @property
    def _usually_free(self) -> list[str]:
        return [f"{name}_{n}" for n, field in enumerate(self.fields) for name in list(field.parameters)[:1]]

    def _check_identifiable(self, free: Collection[str]) -> None:
        weights = np.array(self.weights)
        chosen = np.array([[f"weight_{i}_{j}" in free for j in range(len(self.fields))] for i in self.labels])
        if np.all(chosen | (weights == 0)):
            raise InputError(
                "all the weights cannot be told apart, since only their ratios count; keep one of them fixed"
            )
        for n, field in enumerate(self.fields):
            if chosen[:, n].all():
                raise InputError(
                    f"the weights of field {n} cannot be told apart, since only their differences count; keep one "
                    "of them fixed"
                )
            if isinstance(field, Uniform) and f"level_{n}" in free and np.all(chosen[:, n] | (weights[:, n] == 0)):
                raise InputError(
                    f"level_{n} and its weights cannot be told apart, since only their products count; keep the "
                    "level fixed"
                )
            if isinstance(field, Matern):
                check_noise_identifiable(field, _of_field(free, n))

    def _with_parameters(self, values: Mapping[str, float]) -> Self:
        fields = [
            with_parameters(field, {name: values[f"{name}_{n}"] for name in _of_field(values, n)})
            for n, field in enumerate(self.fields)
        ]
        weights = [[values.get(f"weight_{i}_{j}", w) for j, w in enumerate(row)] for i, row in enumerate(self.weights)]
        return Definition.replace(self, fields=fields, weights=weights)

    def _slope(self, grid: Grid) -> float:
        """The least between two phases."""
        slopes = np.array(self.weights) * [slope_of(field, grid) for field in self.fields]
        return min(math.dist(a, b) for a, b in itertools.combinations(slopes, 2))

    def _terms(self, draw: Draw) -> Iterator[tuple[Intensity, DeviceArray]]:
        """Each field's intensity, and its values. Noises are numbered apart from structures, as in `Model`."""
        xp = draw.device.xp
        for n, field in enumerate(self.fields):
            stream = sum(isinstance(other, Matern) == isinstance(field, Matern) for other in self.fields[:n])
            term = intensity_of(
                field, replace(draw, stream=stream, free=None if draw.free is None else _of_field(draw.free, n))
            )
            values = xp.zeros(draw.grid.kernel_shape, draw.dtype) if term.values is None else term.values
            yield term, term.offset + term.factor * (xp.abs(values) if term.folded else values)

    def _mixed(self, values: list[DeviceArray], draw: Draw) -> Iterator[DeviceArray]:
        for row in self.weights:
            mixed = draw.device.xp.zeros(draw.grid.kernel_shape, draw.dtype)
            for weight, field in zip(row, values, strict=True):
                if weight:
                    mixed += weight * field
            yield mixed

    def _sharp(self, draw: Draw) -> DeviceArray:
        xp, intensities = draw.device.xp, self._mixed([values for _, values in self._terms(draw)], draw)
        best, labels = next(intensities), xp.zeros(draw.grid.kernel_shape, np.uint8)
        for label, intensity in enumerate(intensities, start=1):
            labels, best = xp.where(intensity >= best, np.uint8(label), labels), xp.maximum(intensity, best)
        return labels

    def _partial(self, draw: Draw) -> DeviceArray:
        if len(self.labels) > 2:
            raise InputError(f"partial_volume needs a model of two phases, not {len(self.labels)}")
        zero, one = self._mixed([values for _, values in self._terms(draw)], draw)
        return draw.device.partial_step(zero, one, np.array([0, -1, 1]), folded=False)

    def _smooth(self, draw: Draw) -> Relaxation:
        """The softmax, at the temperature that gives `Model`'s smooth step for two phases."""
        device, xp, steepness = draw.device, draw.device.xp, 2 / draw.smoothing
        terms = list(self._terms(draw))
        shares = xp.stack(list(self._mixed([values for _, values in terms], draw)))
        shares = steepness * (shares - shares.max(axis=0))
        negligible = -36.0 if draw.dtype == np.float64 else -15.0
        shares = xp.where(shares > negligible, xp.exp(xp.maximum(shares, negligible)), 0.0)
        shares /= shares.sum(axis=0)
        described = described_labels(self)

        def total(field: DeviceArray) -> float:
            return float(device.to_host(field.sum(dtype=np.float64)))

        def pull_back(weights: list[DeviceArray]) -> Gradient:
            on_shares = xp.stack([xp.zeros_like(weights[0])] * (len(shares) - len(described)) + weights)
            on_mixed = steepness * shares * (on_shares - (shares * on_shares).sum(axis=0))
            gradient = {}
            for j, (term, values) in enumerate(terms):
                on_field = xp.zeros_like(values)
                for i, row in enumerate(self.weights):
                    on_field += row[j] * on_mixed[i]
                    if f"weight_{i}_{j}" in (draw.free or ()):
                        gradient[f"weight_{i}_{j}"] = total(on_mixed[i] * values)
                gradient |= {f"{name}_{j}": slope for name, slope in term.pull_back(on_field, total(on_field)).items()}
            return gradient

        return Relaxation([shares[label] for label in described], pull_back)


AnyModel = Annotated[RandomModel, OneOf(RandomModel, Model, MultiPhase, Resampled, usual="hybrid")]
