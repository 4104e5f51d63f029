"""The commands that hand a study's results to other programs."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from uqengine.cli import options
from uqengine.errors import InputError

_FLAGS = {
    "a table": ["curves"],
    "an image": ["field", "sample", "load", "at"],
    "a mesh": ["sample", "at"],
    "a card": ["hardening", "quantile", "load", "at", "program", "criterion", "density"],
    "a Nastran card": ["quantile", "at", "density"],
    "a table by density": ["at", "density"],
}
"""The flags that each kind of file takes."""
_KINDS = {
    ".csv": "a table",
    **dict.fromkeys([".vtu", ".pvd"], "a mesh"),
    ".inp": "a card",
    **dict.fromkeys([".bdf", ".nas"], "a Nastran card"),
}


def _checked_kind(output: str) -> str:
    """The kind of file to write. All that can be refused without the store is refused here."""
    from uqengine.files import check_output

    kind = _KINDS.get(Path(output).suffix.lower(), "an image")
    if kind == "a table" and click.get_current_context().params.get("density") is not None:
        kind = "a table by density"
    for name in dict.fromkeys(name for names in _FLAGS.values() for name in names if name not in _FLAGS[kind]):
        if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            suited = " or ".join(other for other, names in _FLAGS.items() if name in names and "Nastran" not in other)
            raise InputError(f"--{name} is for {suited}, and {output} is {kind}")
    suffixes = list(_KINDS)
    if kind == "an image":
        from uqengine.scans.io.writing import WRITERS

        suffixes += WRITERS
    check_output(output, suffixes)
    return kind


@click.command()
@click.argument("store", metavar="OUT.zarr")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="A .csv table; an .inp card for CalculiX or Abaqus; a .bdf card for Nastran; a .tif, .vti, .npy or .stl "
    "image; or a crushed sample's .vtu or .pvd mesh.",
)
@click.option("--curves", is_flag=True, help="Give the table one row for each load step.")
@click.option("--field", default="phase", help="The image: phase, local_stress or plastic_strain.")
@click.option("--sample", default=0, type=click.IntRange(0), help="The image's sample, from 0.")
@click.option("--load", default=0, type=click.IntRange(0), help="The image's or the hardening's load, from 0.")
@click.option("--at", multiple=True, type=options.setting, metavar="NAME=VALUE", help="The point of a sweep.")
@click.option("--hardening", is_flag=True, help="Add the load's mean curve to the card.")
@click.option(
    "--quantile", type=click.FloatRange(0, 1, True, True), help="Scale the card to this quantile of the modulus."
)
@click.option(
    "--program",
    type=click.Choice(["calculix", "abaqus"], case_sensitive=False),
    help="Write the .inp card for this program alone. By default it is for both.",
)
@click.option(
    "--criterion",
    type=click.Choice(["foam", "hill", "mises"], case_sensitive=False),
    help="The yield criterion of a card for Abaqus. By default it is the one that fits the yield surface best.",
)
@click.option(
    "--density",
    metavar="solved|LIST|FIRST:LAST:STEP",
    help="From a sweep or a graded lattice, write a table or cards for these relative densities, such as 0.1,0.25.",
)
@options.short_lived()
def export(
    store: str,
    output: str,
    curves: bool,
    field: str,
    sample: int,
    load: int,
    at: Any,
    hardening: bool,
    quantile: float | None,
    program: str | None,
    criterion: str | None,
    density: str | None,
) -> None:
    """Save results as a table, a field as an image, or the mean material as a finite-element card."""
    kind = _checked_kind(output)
    if quantile is not None and not 0 < quantile < 1:  # Click lets NaN through.
        raise InputError(f"--quantile must lie between 0 and 1, not {quantile}")
    if criterion and not (hardening and program == "abaqus"):
        raise InputError("--criterion needs --hardening and --program abaqus")
    if criterion and density is not None:
        raise InputError("cards by --density use the von Mises criterion, so leave out --criterion")

    import uqengine as uq
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups, stored_field

    if density is not None:
        from uqengine.cli.density import export_by_density

        export_by_density(store, density, output, dict(at), quantile, load if hardening else None, program)
        return
    if kind.endswith("card"):
        from uqengine.cli import display
        from uqengine.export.material_card import export_card
        from uqengine.studies.findings import Findings

        findings = Findings(open_groups(Location.of(store)))
        remarks = export_card(findings, output, dict(at), quantile, load if hardening else None, program, criterion)
        display.say("\n".join(remarks))
        return

    import xarray as xr

    from uqengine.analyses.crush.analysis import CRUSH, STEP

    results = uq.open_results(store)
    if kind == "a table":
        uq.write_table(results if curves else results.drop_dims(["step", STEP], errors="ignore"), output)
    elif kind == "a mesh":
        shapes = {name: stored_field(results, name, sample, load, dict(at)) for name in CRUSH.pictured_fields}
        uq.write_mesh(xr.Dataset(shapes), output)
    else:
        uq.write_image(stored_field(results, field, sample, load, dict(at)), output)
