"""Which columns of a table hold the curve."""

from dataclasses import replace

import numpy as np

from uqengine.errors import InputError
from uqengine.experiments.blocks import Block
from uqengine.experiments.cleaning import is_noise
from uqengine.experiments.options import TestOptions
from uqengine.experiments.titles import Quantity, Sensor, Title, has_unread_factor, read_title
from uqkernels.arrays import Array

_DEFORMATIONS, _LOADS = (Quantity.STRAIN, Quantity.TRAVEL), (Quantity.STRESS, Quantity.FORCE)


def _choice_needed(block: Block, reason: str) -> InputError:
    listed = ", ".join(f"{column + 1} {title!r:.40}" for column, title in list(block.titles.items())[:12])
    return InputError(f"{reason}; give columns = [strain or displacement, stress or force] as two of: {listed}")


def _named(block: Block, name: int | str) -> int:
    if isinstance(name, int):
        found = [name - 1] if name - 1 in block.titles else []
    else:
        word = name.strip().casefold()
        titles = {column: title.casefold() for column, title in block.titles.items()}
        found = (
            [column for column, title in titles.items() if title == word]
            or [column for column, title in titles.items() if title.rpartition(" ")[0] == word]
            or [column for column, title in titles.items() if word in f"{block.labels[column].casefold()} {title}"]
        )
    if len(found) != 1:
        raise _choice_needed(block, f"{name!r} is {'several' if found else 'none'} of its columns of numbers")
    return found[0]


def readings(block: Block, column: int) -> Array | None:
    """None if they are not all numbers."""
    try:
        return np.asarray(block.numbers(column)[0][0])
    except InputError:
        return None


def _connected(block: Block, columns: list[int]) -> list[int]:
    """Without channels that no sensor was connected to."""
    if len(columns) < 2:
        return columns
    channels = {column: readings(block, column) for column in columns}
    return [column for column, values in channels.items() if values is None or not is_noise(values)] or columns


def _are_alike(block: Block, titles: dict[int, Title], columns: list[int]) -> bool:
    """Whether they differ only in unit, sign and zero, as Bluehill's "Load" and "Compressive load" do."""
    changes = []
    for column in columns:
        if (values := readings(block, column)) is None:
            return False
        changes.append(np.nan_to_num(np.abs(values - values[0])) * (titles[column].size or 1))
    return all(np.abs(change - changes[0]).max() <= 2e-3 * changes[0].max() for change in changes)


def _preferring(columns: list[int], wanted: list[int]) -> list[int]:
    return [column for column in columns if column in wanted] or columns


def _candidates(block: Block, titles: dict[int, Title], options: TestOptions) -> tuple[list[int], list[int]]:
    """The best columns of strain or travel, and of stress or force."""

    def holding(*quantities: Quantity) -> list[int]:
        return [column for column, title in titles.items() if title.quantity in quantities]

    true_or_not = [column for column, title in titles.items() if title.is_true == bool(options.true_stress)]
    curves = [column for column, title in titles.items() if not title.is_result]
    strains, stresses = (
        _preferring(_preferring(_connected(block, holding(*quantities)), curves), true_or_not)
        for quantities in (_DEFORMATIONS, _LOADS)
    )
    stresses = _preferring(stresses, holding(Quantity.FORCE if options.area else Quantity.STRESS))
    if options.crosshead:
        strains = _preferring(strains, [column for column in strains if titles[column].sensor == Sensor.CROSSHEAD])
    if not options.length:
        strains = _preferring(strains, holding(Quantity.STRAIN))
    if len(strains) != len(stresses):
        best = min((titles[column].sensor for column in strains), default=None)
        strains = [column for column in strains if titles[column].sensor == best]
        # Beside another strain, Zwick's "nominal" one is the crosshead's.
        nominal = {column for column in strains if "nominal" in titles[column].text.lower()}
        strains = _preferring(strains, [column for column in strains if (column in nominal) == bool(options.crosshead)])
    return _preferring(strains, holding(Quantity.TRAVEL if options.length else Quantity.STRAIN)), stresses


def column_pairs(block: Block, options: TestOptions) -> list[tuple[int, int]]:
    """The columns of strain or travel and of stress or force. Specimens that stand side by side have a pair each."""
    if options.columns:
        strain, stress = (_named(block, name) for name in options.columns)
        if strain == stress:
            raise _choice_needed(block, "the same column is named twice")
        return [(strain, stress)]
    titles = {column: read_title(title) for column, title in block.titles.items()}
    strains, stresses = _candidates(block, titles, options)
    if len(titles) == 2 and not (strains and stresses):
        unknown = [column for column, title in titles.items() if title.quantity == Quantity.UNKNOWN]
        strains = strains or unknown[:1]
        stresses = stresses or [column for column in unknown if column not in strains]
    if not strains or not stresses:
        raise _choice_needed(block, f"no title names a {'stress or force' if strains else 'strain or displacement'}")
    pairs = list(zip(strains, stresses, strict=False))
    order = [column for pair in pairs for column in sorted(pair)]
    if len(strains) == len(stresses) > 1 and order == sorted(order) and not _is_repeated(block, titles, stresses):
        return pairs
    for columns, name in ((strains, "strain"), (stresses, "stress")):
        if len(columns) > 1 and not _are_alike(block, titles, columns):
            raise _choice_needed(block, f"several columns could give the {name}")
    return pairs[:1]


def _is_repeated(block: Block, titles: dict[int, Title], columns: list[int]) -> bool:
    """Whether they are one channel under several titles."""
    return len({titles[column].text for column in columns}) > 1 and _are_alike(block, titles, columns)


def titles_of(block: Block, pair: tuple[int, int], options: TestOptions) -> tuple[Title, Title]:
    """With the quantity settled where a title leaves it open."""
    strain, stress = (read_title(block.titles[column]) for column in pair)
    if strain.quantity in _LOADS and stress.quantity in _DEFORMATIONS:
        raise _choice_needed(block, "the two columns are in the wrong order")
    for title in (strain, stress):
        if has_unread_factor(title):
            raise InputError(f"{title.text!r:.40} has a power of ten; export it in a plain unit, such as kN or mm")
    if stress.quantity not in _LOADS:
        stress = replace(stress, quantity=Quantity.FORCE if options.area else Quantity.STRESS, unit=None, size=None)
    if strain.quantity not in _DEFORMATIONS:
        is_travel = options.length or (stress.quantity == Quantity.FORCE and options.percent is None)
        strain = replace(strain, quantity=Quantity.TRAVEL if is_travel else Quantity.STRAIN, unit=None, size=None)
    elif strain.unit is None and options.length and "strain" not in strain.text.lower():
        strain = replace(strain, quantity=Quantity.TRAVEL)  # An elongation may be either.
    if strain.unit is None and any(cell.endswith("%") for _, cell in block.cells(pair[0])):
        strain = replace(strain, quantity=Quantity.STRAIN, unit="%", size=0.01)
    return strain, stress
