"""What the readers share."""

import codecs
from typing import NamedTuple

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.solids import Mesh, Solid
from uqkernels.arrays import Array


class Contents(NamedTuple):
    solid: Solid
    unit: str = ""
    """As the file states it."""
    warnings: tuple[str, ...] = ()


def contents_of(corners: Array, warnings: tuple[str, ...] = ()) -> Contents:
    """A triangle whose corners are not finite becomes a hole."""
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    if not len(corners):
        raise InputError("it holds no triangles; it may be truncated or damaged")
    return Contents(Mesh.of(corners), "", warnings)


def as_text(data: bytes) -> bytes:
    """With plain line feeds, and ASCII as ASCII. Only names and comments hold other letters, and they do not matter."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def number(word: bytes) -> float:
    """Some exporters write their locale's decimal comma."""
    return float(word.replace(b",", b"."))
