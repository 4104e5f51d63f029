"""Wavefront OBJ."""

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.formats.contents import Contents, as_text, contents_of, number


def read_obj(data: bytes) -> Contents:
    vertices: list[tuple[float, float, float]] = []
    triangles: list[tuple[int, int, int]] = []
    continued = b""
    for line in as_text(data).split(b"\n"):
        line, continued = continued + line.partition(b"#")[0], b""
        words = line.split()
        # In a name, a final backslash may be a path's, or half of a Japanese letter.
        if line.endswith(b"\\") and words[0] in (b"v", b"f"):
            continued = line[:-1] + b" "
        elif words[:1] == [b"v"]:
            x, y, z = map(number, words[1:4])
            vertices.append((x, y, z))
        elif words[:1] == [b"f"]:
            given = [int(word.partition(b"/")[0]) for word in words[1:]]
            # A negative index counts back from the last vertex so far.
            face = [index - 1 if index >= 0 else len(vertices) + index for index in given]
            # A fan also serves for a concave polygon, since its reversed triangles cancel.
            triangles += [(face[0], face[n], face[n + 1]) for n in range(1, len(face) - 1)]
        elif words[:1] == [b"surf"]:
            raise InputError("it holds free-form surfaces; export it as a polygon mesh")
    faces = np.array(triangles, int).reshape(-1, 3)
    if ((faces < 0) | (faces >= len(vertices))).any():
        raise InputError("the file is truncated or damaged: a face names a vertex that it does not hold")
    return contents_of(np.array(vertices).reshape(-1, 3)[faces])
