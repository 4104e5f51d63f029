"""The command that checks a part's stresses against a study's yield surface."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from uqengine.cli import options
from uqengine.errors import InputError

if TYPE_CHECKING:
    from uqengine.parts.stress_files import Stresses
    from uqkernels.arrays import Array

_PLAUSIBLE = (1e-4, 100.0)
"""A greatest utilisation outside this range suggests a wrong unit."""


def _verdict(stresses: "Stresses", found: "Array", buckles: bool) -> Iterator[str]:
    import numpy as np

    from uqengine.mechanics.voigt import COMPONENTS
    from uqengine.parts.stress_files import elements_at

    row, labels, kind = int(np.nanargmax(found)), np.asarray(stresses.labels), stresses.kind
    worst, where = float(found[row]), f"{kind} {labels[row]}"
    if kind == "node" and stresses.mesh is not None:
        where += f" (in the elements with the indices {', '.join(map(str, elements_at(stresses, row)))})"
    yield f"The worst is {where}, with a utilisation of {worst:.4g}, governed by {'buckling' if buckles else 'yield'}."
    components = (f"{name} = {value:.4g}" for name, value in zip(COMPONENTS, stresses.values[row], strict=True))
    yield f"Its stress is {', '.join(components)}."
    if worst > 0:
        yield f"The margin of safety is {1 / worst - 1:+.3g}: the load may be multiplied by {1 / worst:.4g}."
    yield f"{len(np.unique(labels[found > 1]))} of {len(np.unique(labels))} {kind}s have a utilisation above 1."


def _file_warnings(stresses: "Stresses", found: "Array") -> Iterator[str]:
    import numpy as np

    if len(missing := np.flatnonzero(np.isnan(found))):
        yield (
            f"{len(missing)} of {len(found)} stresses are missing or not finite, first at {stresses.kind} "
            f"{stresses.labels[missing[0]]}. They are not checked, and may be worse than the worst that is named."
        )
    if not _PLAUSIBLE[0] < np.nanmax(found) < _PLAUSIBLE[1]:
        yield "That utilisation is implausible. If the stresses are not in the unit of young, use --scale."
    if stresses.kind == "node":
        yield "Stresses at nodes are usually averages over elements, which can hide a peak. Prefer element stresses."


@click.command()
@click.argument("store", metavar="OUT.zarr")
@click.argument("file", metavar="STRESSES")
@click.option("--basis", type=click.Choice(["B", "A"], case_sensitive=False), help="By default the mean surface.")
@click.option("--cells", type=float, help="For a basis: the number of cells in the part.")
@click.option("--at", multiple=True, type=options.setting, metavar="NAME=VALUE", help="The point of a sweep.")
@click.option(
    "--order",
    type=click.Choice(["voigt", "abaqus", "vtk"], case_sensitive=False),
    help="The order of shears that have no names: yz xz xy (voigt), xy xz yz (abaqus) or xy yz xz (vtk).",
)
@click.option("--field", help="The array of a VTU file that holds the stress.")
@click.option("--scale", default=1.0, help="A factor on the stresses: a load factor, or a change of unit.")
@click.option("-o", "--output", metavar="FILE", help="Save every utilisation in a .csv table or a .vtu mesh.")
@options.short_lived()
def check(
    store: str,
    file: str,
    basis: str | None,
    cells: float | None,
    at: Any,
    order: str | None,
    field: str | None,
    scale: float,
    output: str | None,
) -> None:
    """Check a part's stresses against the yield surface, and name the worst element.

    STRESSES is a .csv table, a .vtu mesh or CalculiX's .dat file, from a linear elastic analysis. The stresses must be
    in the material's axes.
    """
    from uqengine.files import check_output

    if not scale or not math.isfinite(scale):
        raise InputError(f"--scale must be finite and not zero, but it is {scale:g}")
    if cells is not None and not basis:
        raise InputError("--cells is the size of the part for a design basis, so give --basis too")
    if output:
        check_output(output, (".csv", ".vtu") if file.lower().endswith(".vtu") else (".csv",))

    import numpy as np

    from uqengine.cli import display
    from uqengine.parts.stress_files import read_stresses, write_utilisation
    from uqengine.parts.surface import PartCheck, evaluated
    from uqengine.parts.units import conversion
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.diagnostics import warnings_about
    from uqengine.studies.findings import Findings
    from uqengine.studies.prediction.part import DISCLAIMER, part_cells

    stresses = read_stresses(file, order, field)
    findings = Findings(open_groups(Location.of(store)))
    surfaces, unit = PartCheck(findings, dict(at)), findings.settings.unit
    surface, lacks = surfaces.surface(basis and basis.upper(), cells)
    display.say(f"Read {len(stresses.values)} stresses from {file}: {stresses.notes}.")
    factor = conversion(stresses.unit, unit or "") if stresses.unit else 1
    if factor is None:
        reason = f"cannot be converted to the study's {unit!r}" if unit else "the study states no unit under [report]"
        lacks = [
            f"The file gives its stresses in {stresses.unit!r:.40}, {'which' if unit else 'but'} {reason}. They are "
            "not converted. If that is not the unit of young, the utilisation is wrong; convert them with --scale.",
            *lacks,
        ]
    elif factor != 1:
        scale *= factor
        display.say(f"They are converted from {stresses.unit} to {unit}.")
    stresses = stresses._replace(values=scale * stresses.values)
    found = evaluated(surface, stresses.values, surfaces.ndim)
    row = int(np.nanargmax(found))
    buckles = evaluated(surface._replace(buckling=None), stresses.values[row], surfaces.ndim) < 0.999 * found[row]

    which = (
        f"{basis.upper()}-basis surface of a part of {cells or part_cells(findings):g} cells"
        if basis
        else "mean surface"
    )
    display.say(f"They are checked against the {which}, whose misfit is up to {100 * surfaces.misfit:.1f} %.")
    display.say("\n".join([*_verdict(stresses, found, bool(buckles)), *([DISCLAIMER] if basis else [])]))
    if buckles:
        display.say("For a general stress, the buckling cap is conservative, by a factor of up to about 2.")
    display.warnings([*_file_warnings(stresses, found), *surfaces.own_warnings(), *lacks, *warnings_about(findings)])
    if output:
        write_utilisation(stresses, found, output)
