"""The files that a drawing may come in."""

import os
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings import released
from uqengine.microstructure.drawings.formats.contents import Contents, contents_of
from uqengine.microstructure.drawings.formats.obj import read_obj
from uqengine.microstructure.drawings.formats.stl import read_stl
from uqengine.microstructure.drawings.formats.threemf import read_3mf
from uqengine.microstructure.drawings.solids import Mesh, Solid

_READERS = {".stl": read_stl, ".3mf": read_3mf, ".obj": read_obj}
_DAMAGE = (
    ValueError,
    LookupError,
    ArithmeticError,
    SyntaxError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Drawing:
    solid: Solid
    unit: str
    warnings: tuple[str, ...]
    released: Mesh | None
    path: str = field(default="", compare=False)


def _drawing(contents: Contents, former: Mesh | None, path: str = "") -> Drawing:
    solid, unit, warnings = contents
    return Drawing(solid, unit, warnings, solid if isinstance(solid, Mesh) and former == solid else former, path)


def _from_file(path: Path) -> Drawing:
    suffix = path.suffix.lower()
    if suffix not in _READERS or not path.is_file():
        raise InputError(f"{path}: {'a drawing ends in ' + ', '.join(_READERS) if path.exists() else 'no such file'}")
    try:
        data = path.read_bytes()
        with np.errstate(all="raise", under="ignore"):
            contents = _READERS[suffix](data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, OSError) as error:
        fault = "cannot be read" if isinstance(error, PermissionError) else "is truncated or damaged"
        raise InputError(f"{path}: the file {fault} ({' '.join(str(error).split()):.200})") from error
    return _drawing(contents, released.from_file(data, suffix[1:]), str(path))


def read_drawing(given: Any) -> Drawing:
    """From a path, or from a `trimesh.Trimesh`."""
    import trimesh

    if isinstance(given, str | os.PathLike):
        return _from_file(Path(given).expanduser().absolute())
    if not isinstance(given, trimesh.Trimesh):
        raise InputError(f"should be the path of an STL, 3MF or OBJ file, not {type(given).__name__}")
    if not len(given.faces):
        raise InputError("the mesh encloses no volume")
    contents = contents_of(np.asarray(given.triangles))._replace(unit=given.units or "")
    return _drawing(contents, released.from_trimesh(given))
