"""The log that Bruker's (SkyScan's) reconstruction leaves beside its slices."""

import re
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath


def _last(key: str, text: str) -> float | None:
    """Programs that resample the slices add their own entry further down."""
    found = re.findall(rf"(?im)^\s*{key}\s*=\s*(\d+[.,]?\d*)", text)
    return float(found[-1].replace(",", ".")) if found else None


def logged_voxel(files: Mapping[str, Callable[[], bytes]], first_slice: str, stride: int) -> tuple[float, ...] | None:
    """In µm along z, y and x. The slices are numbered in steps of `stride`."""
    sizes = {}
    for name in (name for name in files if name.lower().endswith(".log")):
        # What comes before describes the camera and the projections.
        text = files[name]().replace(b"\0", b"").decode("latin-1").partition("[Reconstruction]")[2]
        if size := _last(r"Pixel Size \(.{1,2}m\)", text) or _last(r"Image Pixel Size \(.{1,2}m\)", text):
            step = max(stride, _last("Section to Section Step", text) or 1)
            sizes[str(PurePosixPath(name).with_suffix(""))] = (size * step, size, size)
    if own := [stem for stem in sizes if first_slice.startswith(stem)]:
        return sizes[max(own, key=len)]
    return next(iter(sizes.values())) if len(set(sizes.values())) == 1 else None
