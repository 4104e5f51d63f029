"""STL, binary or as text."""

import re

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.formats.contents import Contents, as_text, contents_of, number
from uqkernels.arrays import Array

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84
_VERTEX = re.compile(rb"vertex" + rb"\s+([-+]?(?:[\d.,]|nan|inf)\S*)" * 3)
_HARMLESS_BYTES = 1024


def _facets(data: bytes, start: int) -> tuple[Array, int]:
    """All that fit behind the header at `start`, and how many it states."""
    room = (len(data) - start - _HEADER) // _FACET.itemsize
    if room < 0:
        return np.zeros((0, 3, 3), np.float32), 0
    stated = int.from_bytes(data[start + 80 : start + _HEADER], "little")
    return np.frombuffer(data, _FACET, room, start + _HEADER)["corners"], stated


def _are_facets(tail: Array, before: Array) -> bool:
    """Real facets have three different corners, which they share with others. Padding and text do not."""
    if not len(tail):
        return False
    points = np.concatenate([tail, before]).view(np.uint32).reshape(-1, 3)
    _, vertices, uses = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    faces = vertices.reshape(-1, 3)[: len(tail)]
    is_proper = (faces != np.roll(faces, 1, axis=1)).all(axis=1) & (uses[faces] > 2).all(axis=1)
    return bool(is_proper.mean() > 0.5)


def _begins_a_file(data: bytes, start: int) -> bool:
    facets, stated = _facets(data, start)
    return stated <= len(facets) and _are_facets(facets[:stated], facets[:0])


def _binary(data: bytes) -> Contents:
    parts: list[Array] = []
    start = 0
    while not parts or _begins_a_file(data, start):  # Files may have been joined end to end.
        facets, count = _facets(data, start)
        if count > len(facets):
            raise InputError(
                f"the file is truncated or damaged: its header states {count} triangles, but {len(facets)} fit"
            )
        is_followed = _begins_a_file(data, start + _HEADER + count * _FACET.itemsize)
        if not is_followed and _are_facets(facets[count:], facets[:count]):  # Some exporters state too few, or none.
            count = len(facets)
        parts.append(facets[:count])
        start += _HEADER + count * _FACET.itemsize
    rest = data[start:]
    unread = (
        f"the drawing's file has {len(rest)} bytes after its last triangle, which are ignored; "
        "check that no body is missing"
    )
    return contents_of(np.concatenate(parts), (unread,) if len(rest) > _HARMLESS_BYTES and len(set(rest)) > 1 else ())


def _text(text: bytes) -> Contents:
    _, found, rest = text.rpartition(b"endsolid")
    if not found or re.search(rb"\n\s*(solid|facet)", rest):
        raise InputError("the file is truncated or damaged: its last solid has no 'endsolid'")
    points = _VERTEX.findall(text)
    if len(points) != 3 * max(len(re.findall(word, text)) for word in (rb"end ?facet", rb"end ?loop")):
        raise InputError("the file is truncated or damaged: some of its facets do not have three vertices")
    return contents_of(np.array([number(word) for point in points for word in point]).reshape(-1, 3, 3))


def read_stl(data: bytes) -> Contents:
    """A binary header may begin with "solid" too, so the keywords of a facet decide."""
    if len(data) != _HEADER + _FACET.itemsize * int.from_bytes(data[80:_HEADER], "little"):
        text = as_text(data).lower()
        if _VERTEX.search(text):
            return _text(text)
    return _binary(data)
