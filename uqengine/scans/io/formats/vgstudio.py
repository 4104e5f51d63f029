"""The .vgi header that VGStudio and Nikon write beside raw data."""

import re
from pathlib import Path, PureWindowsPath

from uqengine.errors import InputError
from uqengine.scans.io.formats.arrays import open_raw
from uqengine.scans.io.formats.declared import spelled
from uqengine.scans.io.volume import Request, Volume, binary, choose, truncated

_KINDS = {"float": "f", "unsigned integer": "u", "signed integer": "i", "integer": "i"}
Sections = dict[str, dict[str, str]]


def _objects(data: bytes) -> dict[str, Sections]:
    """{object}, then [section], then key = value."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    objects: dict[str, Sections] = {}
    sections: Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, text.splitlines()):
        if line.startswith("{"):
            sections = objects.setdefault(line.strip("{}").lower(), {})
        elif line.startswith("["):
            entries = sections.setdefault(line.strip("[]").lower(), {})
        elif "=" in line:
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return objects


def _data_file(header: Path, name: str) -> Path:
    """The name may be a path on the scanner's computer, and both files may have been renamed."""
    places = [header.parent / PureWindowsPath(name).name] if name else []
    for place in (*places, *map(header.with_suffix, (".vol", ".VOL", ".raw"))):
        if place.is_file():
            return place
    raise InputError(f"its data file {name or header.with_suffix('.vol').name} is missing")


def open_vgi(request: Request) -> Volume:
    objects = _objects(request.path.read_bytes())
    volumes = {name: sections for name, sections in objects.items() if re.fullmatch(r"volume\d*", name)}
    if not volumes:
        raise truncated("its header describes no volume")
    name = choose({name: name for name in volumes}, request.dataset)
    files = [entries for section, entries in volumes[name].items() if re.fullmatch(r"file\d*", section)]
    facts = volumes[name].get("representation", {}) | (files[0] if files else {})
    if len(files) > 1 or facts.get("fileformat", "raw").lower() != "raw":
        raise InputError("its data are not one raw file; name their folder instead, and give spacing")
    if missing := [key for key in ("size", "datatype", "bitsperelement") if key not in facts]:
        raise truncated(f"its header gives no {missing[0]}")
    if (kind := _KINDS.get(facts["datatype"].lower())) is None:
        raise InputError(f"it holds {facts['datatype']}, not grey values; export it as greyscale")
    order = ">" if "big" in facts.get("byteorder", facts.get("endian", "")).lower() else "<"
    dtype, shape = f"{order}{kind}{int(facts['bitsperelement']) // 8}", tuple(map(int, facts["size"].split()))[::-1]

    placed = [
        each["geometry"]
        for each in objects.values()
        if "geometry" in each and each.get("volume", {}).get("volume", name) == name
    ]
    geometry = volumes[name].get("geometry") or (placed[0] if placed else {})
    sizes = [float(size) for size in geometry.get("resolution", "").replace(",", ".").split()]
    data = _data_file(request.path, facts.get("name", ""))
    stream = request.resources.enter_context(data.open("rb"))
    read = binary(stream, int(facts.get("skipheader", 0)), shape, dtype, data.stat().st_size)
    return Volume(shape, read, "zyx", tuple((sizes * 3)[:3][::-1]) or None, spelled(geometry.get("unit", "")))


def open_vol(request: Request) -> Volume:
    """Through the header beside it, unless the user describes it."""
    headers = [header for header in map(request.path.with_suffix, (".vgi", ".VGI")) if header.is_file()]
    if request.shape or not headers:
        return open_raw(request)
    return open_vgi(Request(headers[0], request.resources, request.dataset))
