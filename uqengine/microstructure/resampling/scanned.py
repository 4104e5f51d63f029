"""A scan as part of a model, which can be hashed, compared and sent to a worker."""

import json
import zlib
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field, model_serializer

from uqengine.definition import Definition
from uqengine.errors import InputError
from uqengine.voxels.boundary import SCAN_MARK
from uqengine.voxels.copies import COPIES, fill_with_copies, whole_places
from uqengine.voxels.grid import checksum, is_grey, labelled_image, unpack, voxel_edges

REQUEST = "request"
"""The attribute that says how a study file asked for a model's scans, so that an older store can read them again."""


class Scanned(Definition):
    """A store records its checksum and how it was read, and not its voxels."""

    checksum: str
    shape: tuple[int, ...]
    edges: tuple[float, ...] = Field(repr=False)
    """Of a voxel, in the scan's unit."""
    grey: bool = Field(repr=False)
    facts: str = Field(repr=False)
    """The image's attributes, as JSON."""
    packed: bytes = Field(repr=False)

    @classmethod
    def of(cls, scan: Any) -> "Scanned":
        image = unpack(scan)[0]
        if image.min() < 0 or image.max() > 1:
            raise InputError("a scan must hold 0 and 1, or solid fractions between them; segment it with read_scan")
        if image.min() == image.max():
            raise InputError(f"a scan has only one phase: every voxel holds {image.flat[0]:g}")
        image = np.ascontiguousarray(image, np.float32 if is_grey(image) else np.uint8)
        facts = json.dumps(getattr(scan, "attrs", {}), default=lambda value: np.asarray(value).tolist())
        return cls(
            checksum=checksum(scan),
            shape=image.shape,
            edges=voxel_edges(scan),
            grey=is_grey(image),
            facts=facts,
            packed=zlib.compress(image.data, 1),
        )

    @model_serializer
    def _as_read(self) -> dict[str, Any]:
        reading = self.attrs.get("reading", {"path": f"an array of shape {self.shape}"})
        return {**reading, "checksum": self.checksum}

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(json.loads(self.facts))

    def image(self) -> xr.DataArray:
        values = np.frombuffer(zlib.decompress(self.packed), np.float32 if self.grey else np.uint8)
        attrs = {"source": "an array", "notes": ""} | self.attrs | SCAN_MARK
        return labelled_image(values.reshape(self.shape), self.edges).assign_attrs(attrs)


def _joined(run: list[Any]) -> xr.DataArray | None:
    """One block, if these are all its whole cells, in order."""
    places, attrs = [list(cell.attrs["cell"]) for cell in run], dict(run[0].attrs)
    del attrs["cell"]
    counts = np.array(attrs["cells"]) if COPIES in attrs else np.add(places[-1], 1)
    whole = whole_places(attrs, counts)
    if places != np.argwhere(whole).tolist() or len({cell.shape for cell in run}) > 1:
        return None
    cells = np.stack([unpack(cell)[0] for cell in run])
    block = np.empty(counts * cells.shape[1:], cells.dtype)
    for place, cell in zip(np.array(places), cells, strict=True):
        block[tuple(map(slice, place * cell.shape, (place + 1) * cell.shape))] = cell
    fill_with_copies(block, whole)
    return labelled_image(block, voxel_edges(run[0])).assign_attrs(attrs, cells=counts.tolist())


def rejoined(scans: list[Any]) -> list[Any]:
    """Cells that are still in the order of `cut_cells` become one block again, whose inner struts are whole."""
    places = [tuple(getattr(scan, "attrs", {}).get("cell", ())) for scan in scans]
    joined, first = list[Any](), 0
    while first < len(scans):
        last = first + 1
        while last < len(scans) and any(places[last]) and places[last] > places[last - 1]:
            last += 1
        run = scans[first:last]
        block = _joined(run) if len(run) > 1 and places[first] else None
        joined, first = [*joined, *(run if block is None else [block])], last
    return joined
