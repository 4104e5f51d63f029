"""The text of a new study file."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from uqengine.errors import InputError, sentence
from uqengine.statistics.extrapolation import coarser_shapes
from uqengine.studies.starting.outline import Entry, Outline
from uqengine.studies.study_file import as_toml

TO_FILL_IN = "The solid is an example, Ti-6Al-4V in MPa. Replace the values under [materials.1] with your own."
_EXAMPLE_SOLID = [
    Entry("kind", "datasheet", 'Others are "elastic", "j2", and "measured" for the file of a tensile test.'),
    Entry("young", 114000),
    Entry("poisson", 0.34),
    Entry("yield_stress", 880, "The 0.2 % proof stress."),
    Entry("tensile_strength", 950),
    Entry("elongation", 0.1, "0.1 means 10 %."),
    Entry("density", 4.43e-9, "In tonnes per mm³. Only a material card uses it."),
]
_WIDTH = 110


def _value(value: Any) -> str:
    """On one line."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(own)}' for key, own in value.items() if own is not None)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str) and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{value!a} is not valid Unicode, so a study file cannot name it; rename the file")
    return as_toml({"key": value}).removeprefix("key = ").removesuffix("\n")


def _comment(text: str) -> list[str]:
    """A file's name may hold a line break, which must not end the comment."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH)]


def _lines(entries: Iterable[Entry]) -> Iterator[str]:
    for key, value, comment, is_active in entries:
        line, comments = f"{'' if is_active else '# '}{key} = {_value(value)}", _comment(comment)
        fits_beside = len(comments) == 1 and len(line) + len(comments[0]) < _WIDTH
        yield from [f"{line}  {comments[0]}"] if fits_beside else [*comments, line]


def _settings(outline: Outline) -> Iterator[Entry]:
    shape, edges = outline.shape, outline.edges
    across = f"A strut is about {outline.member_voxels:.1f} voxels wide, or a wall half of that."
    yield Entry("shape", shape[0] if shape == [shape[0]] * 3 else shape, f"The voxels of a sample. {across}")
    if np.ptp(spacing := edges / shape) > 0.002 * spacing.max():
        yield Entry("spacing", [float(f"{edge:.5g}") for edge in spacing], "The voxels' edges, which fit the cell.")
    if outline.is_random:
        yield Entry("samples", 8, "Raise it and run again to add more.")
    else:
        yield Entry("samples", 1, "The drawing has no imperfections, so all samples would be the same.")
    if len(coarser_shapes(shape)) > 1:
        yield Entry("resolution", "extrapolate", "Also solves two coarser grids, and removes the discretisation error.")
    else:
        yield Entry("partial_volume", True, "Gives each voxel its solid fraction.")
    if not outline.is_random:
        yield Entry("baselines", False, "With a roughness, remove this line to solve the perfect drawing too.")
    elif not outline.knows_its_drawing:
        yield Entry("baselines", ["scans"], "Remove this line once `structure` has the size of your drawing.")
    yield Entry("stiffness", True, "The 6×6 stiffness, which a material card needs.", is_active=False)
    specimen = {"path": "specimen_1.csv", "mode": "compression", "area": 100, "length": 10, "build": "A"}
    yield Entry("tests", [specimen], "Three or more give a design value. Area and length are in mm² and mm.", False)


def study_text(outline: Outline, name: str) -> str:
    """`name` is that of the scan or the drawing."""
    direction = np.eye(len(outline.edges), dtype=int)[-1].tolist()
    load = [
        Entry("kind", "uniaxial"),
        Entry("direction", direction, "Repeat the table [[loads]] for each further direction."),
        Entry("strain", -0.02, "Negative in compression. It must reach beyond yield."),
        Entry("steps", 10),
    ]
    report = [
        Entry("title", f"{name}, in the example material", "Change this when you have filled in the solid."),
        Entry("unit", "MPa", "That of the stresses under [materials.1]."),
        Entry("cells", 1000, "The size of your part, for its design values. The default is 27.", is_active=False),
    ]
    parts = [
        [*_comment(f"{name} is {outline.summary}."), *_comment(f"TO FILL IN: {TO_FILL_IN}")],
        [line for caveat in outline.caveats for line in _comment(f"Warning: {sentence(caveat)}")],
        [*_lines(_settings(outline))],
        ["[model]", *_lines(outline.model)],
        ["[materials]", *_lines([Entry("0", {"kind": "void"}, "The pores.")])],
        ["[materials.1]  # The solid. FILL IN your own values.", *_lines(_EXAMPLE_SOLID)],
        ["[[loads]]", *_lines(load)],
        ["[report]", *_lines(report)],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"
