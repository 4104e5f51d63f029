"""The misfit between samples and scans, and its gradient. docs/explanation/method.md derives both."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from uqengine.microstructure.descriptors import DESCRIPTORS
from uqengine.microstructure.descriptors.base import Aim, Descriptor, Phase
from uqengine.microstructure.draw import Draw, Gradient
from uqengine.microstructure.model import FittableModel, described_labels, smooth_sample, smoothing_for
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.sampling import draw_labels
from uqengine.resources import select_device
from uqengine.voxels.boundary import PERIODIC, Boundary
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device


class Term(NamedTuple):
    label: int
    descriptor: Descriptor
    aim: Aim


@dataclass(frozen=True)
class Target:
    """The loss is the sum of its terms' misfits."""

    grid: Grid
    labels: Sequence[int]
    terms: list[Term]
    dtype: Any
    apart: "tuple[dict[str, float], Target] | None" = None
    """Further terms, for samples of the model with these parameters changed."""
    averaged: bool = False
    """Whether the scans hold partial volumes, which the samples must then have too."""

    @classmethod
    def of(
        cls,
        scans: Sequence[Array],
        labels: Sequence[int],
        grid: Grid,
        device: Device,
        dtype: Any = np.float32,
        boundaries: Sequence[Boundary] = (),
        averaged: bool = False,
    ) -> "Target":
        """The scans' average of each descriptor."""
        terms = []
        for label in labels:
            means: list[Any] = [0.0] * len(DESCRIPTORS)
            for scan, boundary in zip(scans, boundaries or [PERIODIC] * len(scans), strict=True):
                phase = Phase.of(scan if averaged else scan == label, grid, device, dtype, boundary.mirrored)
                means = [mean + each.value(phase) / len(scans) for mean, each in zip(means, DESCRIPTORS, strict=True)]
            terms += [Term(label, each, each.aim(mean, grid)) for mean, each in zip(means, DESCRIPTORS, strict=True)]
        return cls(grid, labels, terms, dtype, averaged=averaged)

    def adding(self, *terms: Term) -> "Target":
        return replace(self, terms=[*self.terms, *terms])

    def parts(self, model: FittableModel) -> Iterator[tuple[FittableModel, "Target"]]:
        """Each model that is to be sampled, and the target whose own terms describe its samples."""
        yield model, self
        if self.apart:
            changes, target = self.apart
            yield with_parameters(model, changes), target

    def on(self, device: Device) -> "Target":
        return replace(self, terms=[Term(label, each, aim.on(device)) for label, each, aim in self.terms])

    def weighted_descriptors(self, model: FittableModel, seed: int, device_name: str) -> DeviceArray:
        """Of one sample, as one vector on the device, in which half the squared distance is the loss."""
        vectors, device = [], select_device(device_name)
        for sampled, own in self.parts(model):
            if self.averaged:
                draw = Draw(self.grid, seed, device, smoothing=smoothing_for(sampled, self.grid, True), free=())
                fields = smooth_sample(sampled, replace(draw, averaged=True)).phases
                phases = {
                    label: Phase(field, self.grid, device) for label, field in zip(self.labels, fields, strict=True)
                }
            else:
                image = device.to_device(draw_labels(sampled, self.grid, seed, device_name))
                phases = {label: Phase.of(image == label, self.grid, device, np.float32) for label in self.labels}
            vectors += [each.weighted(phases[label], aim) for label, each, aim in own.terms]
        return device.xp.concatenate(vectors)


def loss_memory(model: FittableModel, grid: Grid) -> float:
    """Bytes that the loss of one draw needs."""
    return float(grid.size) * (30 + 50 * len(described_labels(model)))


def loss_and_gradient(
    model: FittableModel, free: Collection[str], seeds: Sequence[int], smoothing: float, target: Target, device: Device
) -> tuple[float, Gradient]:
    """The paper's loss of one seed, or the unbiased loss of two. `target` must be on the device."""
    grid = target.grid
    draw = Draw(grid, 0, device, target.dtype, smoothing=smoothing, free=free, averaged=target.averaged)
    samples = [smooth_sample(model, replace(draw, seed=seed)) for seed in seeds]
    pairs = {
        label: [Phase(sample.phases[index], grid, device) for sample in samples]
        for index, label in enumerate(target.labels)
    }
    loss = sum(descriptor.misfit(pairs[label], aim) for label, descriptor, aim in target.terms)
    gradient: Any = Counter()
    for number, sample in enumerate(samples):
        gradient.update(sample.pull_back([pair[number].gradient for pair in pairs.values()]))
    return loss, {name: float(gradient[name]) for name in free}
