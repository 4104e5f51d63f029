"""Study files: TOML, as editors really save it."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import tomli_w

from uqengine.definition import Definition, OneOf
from uqengine.errors import InputError
from uqengine.files import replacing
from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.structures import STRUCTURES
from uqengine.microstructure.structures.base import Structure
from uqengine.studies.sources import ScanSource, read_cells, read_for_resampling
from uqengine.studies.study import Draft, Study
from uqengine.text import decoded

_LARGEST_FILE = 50_000_000
_PROSE = r"""\b(?:title|unit) *= *(?:"{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
_STRING_OR_COMMENT = re.compile(rf"""({_PROSE})|'[^'\n]*'|#[^\n]*|"[^"\n]*\"""")
_BACKSLASH = re.compile(r"\\(?!u00[0-9a-fA-F]{2})")
_ESCAPES = {letter: f"\\u{ord(meant):04x}" for letter, meant in zip('"\\bfnr', '"\\\b\f\n\r', strict=True)}
_ODD_SPACE = "[\u00a0\u2000-\u200a\u202f\u3000]"
_QUOTED = r"""(#[^\n]*|"{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""


def _with_slashes(string: str) -> str:
    """Backslashes separate folders, whether or not they are doubled as TOML requires. A network share starts
    with two."""
    if string.startswith("'"):
        return string.replace("\\", "/")
    halved = string.replace("\\\\", "/")
    return _BACKSLASH.sub("/", string) if _BACKSLASH.search(halved) else halved


def _parsed(text: str) -> dict[str, Any]:
    """Titles and units are plain TOML. Any other string may be a path."""
    text = "\n".join(re.split(r"\r\n|\r|\n", text.rstrip("\x1a")))
    # Text pasted from a page has no-break spaces. Only within quotes could one be meant.
    text = re.sub(f"{_QUOTED}|{_ODD_SPACE}", lambda found: found[1] or " ", text)
    text = _STRING_OR_COMMENT.sub(lambda found: found[1] or _with_slashes(found[0]), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = "; use straight quotes" if re.search("[“”‘’„]", line) else ""
        hint = hint or ("; write decimals with a point" if re.search(r"= *-?\d+,\d", line) else "")
        raise InputError(f"not valid TOML: {error}{line and f': {line!r:.80}'}{hint}") from None


def _beside(source: Any, folder: Path) -> Any:
    """A file's entry as a table, with its path relative to the study file."""
    table = {"path": source} if isinstance(source, str) else source
    if not isinstance(table, dict) or not isinstance(table.get("path"), str):
        raise InputError(f"a scan or a test should be a path in quotes, or a table with a path, not {source!r}")
    return table | {"path": str(folder / Path(table["path"]).expanduser())}


def _read_structure(part: Any, folder: Path) -> None:
    """Replaces the file that a voxel structure names by its image, and finds a mesh's file."""
    if not isinstance(part, dict):
        return
    image, mesh = part.get("image"), part.get("mesh")
    if isinstance(image, str) or (isinstance(image, dict) and "path" in image):
        part["image"] = read_cells(ScanSource(**_beside(image, folder)), "periodic")[0]
    if isinstance(mesh, str) or (isinstance(mesh, dict) and "path" in mesh):
        part["mesh"] = _beside(mesh, folder)["path"]


def _listed(scans: Any, folder: Path) -> list[Any]:
    return [_beside(scan, folder) for scan in (scans if isinstance(scans, list) else [scans])]


class _Structured(Definition):
    structure: Annotated[Structure, OneOf(Structure, *STRUCTURES)]


def _structure_of(model: dict[str, Any]) -> Structure:
    try:
        return _Structured(structure=model["structure"]).structure
    except InputError as error:
        raise InputError(f"model.{error}") from None


def _read_model(tables: dict[str, Any], folder: Path, with_scans: bool) -> None:
    """Reads the files that the model and the drawing name."""
    _read_structure(tables.get("drawing"), folder)
    if not isinstance(model := tables.get("model"), dict):
        return
    for part in (model.get("structure"), *model.get("fields", ())):
        _read_structure(part, folder)
    if with_scans and "scans" in model and str(model.setdefault("kind", "resampled")).lower() == "resampled":
        structure = _structure_of(model) if "structure" in model else None
        shared = {name: model.pop(name) for name in list(model) if name in ScanSource.model_fields}
        listed = [
            {name: value for name, value in scan.items() if name != "checksum"}
            for scan in _listed(model["scans"], folder)
        ]
        is_grey = tables.get("partial_volume") is True or tables.get("resolution") == "extrapolate"
        model["scans"] = read_for_resampling(listed, shared, structure, is_grey)


def _with_hint(message: str) -> str:
    """TOML puts a key into the table above it, which its author may not expect."""
    if (stray := re.match(r"\S+\.(\w+): unknown key", message)) and stray[1] in Draft.model_fields:
        return f"{stray[0]} here; if it is the study's own, move it above the first [table]"
    if message.startswith("variation: should"):
        return f'{message}; "normal" and "predictive" go under [calibration]'
    return message


@contextmanager
def _contents(path: str | os.PathLike[str], with_scans: bool = True) -> Iterator[dict[str, Any]]:
    """The file's tables. A fault found in them is reported with its name."""
    file = Path(path).expanduser()
    try:
        if not file.is_file() or file.stat().st_size > _LARGEST_FILE:
            raise InputError("this is not a study file" if file.exists() else "no such file")
        tables = _parsed(decoded(file.read_bytes(), file.name))
        calibration = tables.get("calibration")
        if isinstance(calibration, dict) and "scans" in calibration:
            calibration["scans"] = _listed(calibration["scans"], file.parent)
        _read_model(tables, file.parent, with_scans)
        materials = tables.get("materials")
        for material in materials.values() if isinstance(materials, dict) else ():
            if isinstance(material, dict) and "path" in material:
                material["path"] = _beside(material["path"], file.parent)["path"]
        if "tests" in tables:
            tables["tests"] = _listed(tables["tests"], file.parent)
        if isinstance(store := tables.get("correction"), str) and "://" not in store:
            tables["correction"] = _beside(store, file.parent)["path"]
        yield tables
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply to be a study") from None
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or _with_hint(str(error))}") from None


def read_study(path: str | os.PathLike[str]) -> Study:
    """Reads a study file.

    Args:
        path: The TOML file. The paths of its scans, tests and drawings are relative to its folder.

    Returns:
        The `Study`.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text('''
        ... shape = 16
        ... stiffness = true
        ... model = { structure = { kind = "bcc", thickness = 0.3 }, noise = { length = 0.1 }, alpha = 0.01 }
        ... materials = { 1 = { kind = "elastic", young = 200, poisson = 0.3 }, 0 = { kind = "void" } }
        ... ''')
        >>> uq.read_study("study.toml").shape
        (16, 16, 16)
    """
    with _contents(path) as tables:
        return Study(**tables)


def read_draft(path: str | os.PathLike[str], *needed: str) -> Draft:
    with _contents(path) as tables:
        draft = Draft(**tables)
        if missing := [name for name in needed if not getattr(draft, name)]:
            raise InputError(f"{missing[0]}: is missing")
        return draft


def read_structure(path: str | os.PathLike[str]) -> Any:
    """The model's, without reading any scan."""
    with _contents(path, with_scans=False) as tables:
        if not isinstance(model := tables.get("model"), dict) or "structure" not in model:
            raise InputError("model.structure: is missing")
        return _structure_of(model)


def write_model(model: RandomModel, path: str | os.PathLike[str], source: str | os.PathLike[str]) -> None:
    """Saves the study file `source` with this model in it, and with no calibration left to do."""
    tables = _parsed(decoded(Path(source).expanduser().read_bytes(), Path(source).name))
    tables = {name: value for name, value in tables.items() if name not in ("calibration", "volume_fraction")}
    with replacing(path, (".toml",)) as draft:
        draft.write_text(as_toml(tables | {"model": model.model_dump()}), encoding="utf-8")


def as_toml(tables: dict[str, Any]) -> str:
    """With the only escapes that `_parsed` keeps."""
    text = tomli_w.dumps({name: value for name, value in _without_none(tables).items() if value != {}})
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), text)


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_none(entry) for name, entry in value.items() if entry is not None}
    return [*map(_without_none, value)] if isinstance(value, list | tuple) else value


def json_schema() -> dict[str, Any]:
    """For editors."""
    schema = Study.model_json_schema()
    reading = schema["$defs"]["ScanSource"]["properties"]
    schema["$defs"]["Resampled"]["properties"] |= {name: key for name, key in reading.items() if name != "path"}
    for table in (schema, *schema["$defs"].values()):
        table["description"] = table.get("description", "").partition("\n\nArgs:")[0].partition("\n\nExample:")[0]
        if kind := table.get("properties", {}).get("kind"):
            kind["description"] = table["description"].partition("\n")[0]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "required": []}
