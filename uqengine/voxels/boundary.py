"""What lies beyond an image's faces, and whether opposite faces match."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, get_args

import numpy as np

from uqengine.definition import suggestion
from uqengine.errors import InputError
from uqengine.voxels.grid import AXES, is_grey
from uqkernels.arrays import Array

BoundaryName = Literal["auto", "periodic", "mirror", "platens"]
SCAN_MARK = {"origin": "scan"}
"""The attribute by which an image says that it was cut from a larger body."""

_HARMLESS = 0.025
_FEWEST_LAYERS = 8


def axis_names(axes: Iterable[int], joint: str = "and") -> str:
    *first, last = (AXES[axis] for axis in axes)
    return f"{', '.join(first)} {joint} {last}" if first else last


@dataclass(frozen=True)
class Boundary:
    """A boundary with nothing left to choose. Without platens, the axes that are not mirrored are periodic."""

    words: str = "periodic"
    mirrored: tuple[int, ...] = ()
    may_have_air: bool = False
    """Between platens: whether the specimen must first be found in the image."""

    @property
    def has_platens(self) -> bool:
        return self.words == "platens"

    @classmethod
    def mirroring(cls, axes: Iterable[int], shape: tuple[int, ...]) -> "Boundary":
        """A single layer is its own mirror image."""
        mirrored = tuple(axis for axis in axes if shape[axis] > 1)
        wrapped = [axis for axis, n in enumerate(shape) if n > 1 and axis not in mirrored]
        if not mirrored:
            return cls()
        if not wrapped:
            return cls("mirror", mirrored)
        return cls(f"mirror along {axis_names(mirrored)}, periodic along {axis_names(wrapped)}", mirrored)


PERIODIC = Boundary()
Origin = Literal["scan", "sample", "array"]


def in_words(boundaries: Sequence[Boundary]) -> str:
    """Of several scans."""
    numbers: dict[str, list[str]] = {}
    for number, boundary in enumerate(boundaries, start=1):
        numbers.setdefault(boundary.words, []).append(str(number))
    if len(numbers) == 1:
        return boundaries[0].words
    return "; ".join(f"{words} (scan {', '.join(own)})" for words, own in numbers.items())


def _mismatch(first: Array, second: Array) -> float:
    return float(np.mean((first - second) ** 2 if is_grey(first) else first != second))


def _chance_mismatch(first: Array, second: Array) -> float:
    """What two layers would have if they were unrelated."""
    if is_grey(first):
        return float(first.var() + second.var() + (first.mean() - second.mean()) ** 2)
    (ours, our_counts), (theirs, their_counts) = (np.unique(layer, return_counts=True) for layer in (first, second))
    _, here, there = np.intersect1d(ours, theirs, return_indices=True)
    return 1 - float((our_counts[here] / first.size) @ (their_counts[there] / first.size))


class Seam:
    """Where wrapping an image joins its last layer to its first."""

    def __init__(self, image: Array, axis: int) -> None:
        self._layers = np.moveaxis(image, axis, 0)
        self._faces = first, last = self._layers[0], self._layers[-1]
        self._across, self._by_chance = _mismatch(first, last), 0.0
        if self._across:  # Air beside a specimen agrees with itself, which says nothing of a seam.
            changes = np.zeros(first.shape, bool)
            for layer in self._layers:
                changes |= layer != first
            body = tuple(slice(places.min(), places.max() + 1) for places in np.nonzero(changes))
            self._by_chance = _chance_mismatch(first[body], last[body]) * first[body].size / first.size

    @cached_property
    def _inside(self) -> Array:
        return np.array([_mismatch(*pair) for pair in pairwise(self._layers)])

    @property
    def matches(self) -> bool:
        """Whether the faces are more like neighbouring layers than like unrelated ones."""
        if self._across <= self._by_chance / 2 or self._across <= (self._inside.mean() + self._by_chance) / 2:
            return True
        # On a small face, a few voxels decide.
        scatter = min(self._inside.std(), 1.5 * math.sqrt(self._inside.mean() / self._faces[0].size))
        if self._across <= self._inside.mean() + scatter:
            return True
        # A laminate may end on an interface, and in noise no two layers are alike.
        is_layered = self._inside.max() >= 3 * np.median(self._inside)
        is_noise = self._inside.mean() >= 0.8 * self._by_chance
        return bool((is_layered or is_noise) and self._across <= self._inside.max())

    @property
    def stands_out(self) -> bool:
        """Worse than any interface inside."""
        return len(self._layers) >= _FEWEST_LAYERS and not self.matches and bool(self._across > self._inside.max())

    @property
    def _is_plain(self) -> bool:
        """Clearly worse than any interface inside, which chance seldom makes it in a periodic image."""
        return self.stands_out and bool(self._across > self._inside.mean() + 4 * self._inside.std())

    @property
    def adds_area(self) -> bool:
        return self._is_plain and (self._across - self._inside.mean()) > _HARMLESS * self._inside.sum()

    def softens(self, modulus: Callable[[Array], Array]) -> bool:
        """The contact lost at the seam adds compliance over about the size of the image's features."""
        if not self._is_plain:
            return False
        first, last = map(modulus, self._faces)
        lost = np.abs(first - last).sum() / max((first + last).sum(), 1e-300) * (1 - self._inside.mean() / self._across)
        return bool(lost * self._by_chance > _HARMLESS * (1 - lost) * self._inside.sum())


def checked_boundary(name: Any, platens: bool = True) -> BoundaryName:
    names = [choice for choice in get_args(BoundaryName) if platens or choice != "platens"]
    if name == "platens" and not platens:
        raise InputError("the boundary 'platens' belongs to a load along one axis; give it to deform")
    if name not in names:
        raise InputError(f"boundary: {name!r} is unknown; {suggestion(name, names)}")
    return name  # type: ignore[no-any-return]


def origin_of(source: Any) -> Origin:
    attrs = getattr(source, "attrs", {})
    if str(attrs.get("origin")) == SCAN_MARK["origin"]:
        return "scan"
    return "sample" if str(attrs.get("drawn_voxels")) == str(np.size(source)) else "array"


def sample_mark(shape: tuple[int, ...], graded: Sequence[int] = ()) -> dict[str, Any]:
    """The attributes by which an image says that it is periodic, for as long as nothing is cut from it."""
    ends = {"graded_along": "".join(AXES[axis] for axis in graded)} if graded else {}
    return {"origin": "sample", "drawn_voxels": math.prod(shape), **ends}


def graded_along(source: Any) -> list[int]:
    """The axes along which a sample is graded, and therefore not periodic."""
    named = str(getattr(source, "attrs", {}).get("graded_along", "")) if origin_of(source) == "sample" else ""
    return [axis for axis, name in enumerate(AXES) if name in named]


def is_wrapped_unasked(source: Any, name: str) -> bool:
    """Whether "auto" leaves an image periodic that may not be."""
    return name == "auto" and origin_of(source) == "array"


def choose_boundary(name: BoundaryName, image: Array, origin: Origin, graded: Sequence[int] = ()) -> Boundary:
    if name == "platens":
        return Boundary("platens", may_have_air=origin != "sample")
    if name == "mirror":
        return Boundary.mirroring(range(image.ndim), image.shape)
    if name == "auto" and origin == "scan":
        return Boundary.mirroring((axis for axis in range(image.ndim) if not Seam(image, axis).matches), image.shape)
    return Boundary.mirroring(graded if name == "auto" else (), image.shape)


def seam_warnings(
    image: Array, modulus: Callable[[Array], Array] | None = None, effect: str = "makes it too soft"
) -> list[str]:
    """For an image that is wrapped unasked. With its voxels' `modulus`, only a seam that softens it counts."""
    seams = {axis: Seam(image, axis) for axis in range(image.ndim)}
    axes = [axis for axis, seam in seams.items() if (seam.softens(modulus) if modulus else seam.adds_area)]
    if not axes:
        return []
    effect = effect if modulus else "adds surface"
    return [
        f"the image is taken as periodic, but its faces do not match along {axis_names(axes)}, and that seam {effect}; "
        'give boundary="mirror", or "periodic" if you mean it'
    ]
