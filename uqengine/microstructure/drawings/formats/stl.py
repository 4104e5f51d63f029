"""STL, binary or as text."""

import re

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.formats.contents import Contents, as_text, contents_of, number
from uqkernels.arrays import Array

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84
_LOOP = re.compile(rb"outer\s+loop" + rb"\s+vertex\s+(\S+)\s+(\S+)\s+(\S+)" * 3 + rb"\s+end\s*loop")
_VERTEX = re.compile(rb"\svertex\s+\S+\s+\S+\s+\S+\s+(?=vertex\s|end\s*loop)")


def _facets(data: bytes, start: int, count: int) -> Array:
    return np.frombuffer(data, _FACET, count, start)["corners"]


def _are_facets(tail: Array, before: Array) -> bool:
    """Real facets have three different corners, which they share with others. Padding and text do not."""
    if not len(tail):
        return False
    points = np.concatenate([tail, before]).view(np.uint32).reshape(-1, 3)
    _, vertices, uses = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    faces = vertices.reshape(-1, 3)[: len(tail)]
    is_proper = (faces != np.roll(faces, 1, axis=1)).all(axis=1) & (uses[faces] > 2).all(axis=1)
    return bool(is_proper.mean() > 0.5)


def _binary(data: bytes) -> Contents:
    parts, start = [], 0
    while len(data) - start >= _HEADER:  # Files may have been joined end to end.
        stated = int.from_bytes(data[start + 80 : start + _HEADER], "little")
        room = (len(data) - start - _HEADER) // _FACET.itemsize
        if stated > room and not parts:
            raise InputError(f"the file is truncated or damaged: its header states {stated} triangles, but {room} fit")
        facets = _facets(data, start + _HEADER, room)
        if parts and not (stated <= room and _are_facets(facets[:stated], facets[:0])):
            break
        # Some exporters leave the count at zero, or too low.
        parts.append(facets if _are_facets(facets[stated:], facets[:stated]) else facets[:stated])
        start += _HEADER + len(parts[-1]) * _FACET.itemsize
    if not parts:
        raise InputError("the file is truncated or damaged: it is shorter than an STL header")
    rest = data[start:]
    is_harmless = len(rest) <= 1024 or len(set(rest)) == 1
    unread = f"the drawing's file has {len(rest)} bytes after its last triangle, which are ignored; check that no body is missing"
    return contents_of(np.concatenate(parts), () if is_harmless else (unread,))


def _text(text: bytes) -> Contents:
    if text.rfind(b"endsolid") < text.rfind(b"endloop") or re.search(
        rb"endsolid[^\n]*\n\s*solid(?!.*endsolid)", text, re.S
    ):
        raise InputError("the file is truncated or damaged: its last solid has no 'endsolid'")
    loops = _LOOP.findall(text)
    if 3 * len(loops) != len(_VERTEX.findall(text)):
        raise InputError("the file is truncated or damaged: some of its facets do not have three vertices")
    return contents_of(np.array([number(word) for loop in loops for word in loop]).reshape(-1, 3, 3))


def read_stl(data: bytes) -> Contents:
    """A binary header may begin with "solid" too, so the keywords of a facet decide."""
    if len(data) != _HEADER + _FACET.itemsize * int.from_bytes(data[80:_HEADER], "little"):
        text = as_text(data).lower()
        if re.search(rb"outer\s+loop\s+vertex", text):
            return _text(text)
    return _binary(data)
