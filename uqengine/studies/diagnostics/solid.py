"""Images whose solid does not carry the load as it should."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from uqengine.analyses.registry import declarations_in
from uqengine.mechanics.diagnostics import LEAST_MEMBER_WIDTH, MOST_VOID_SHARE, stand_in_warning, thin_warning
from uqengine.mechanics.materials.solids import Void
from uqengine.statistics.finished import finished
from uqengine.store.roles import DESIGNED, SAMPLES, SCANS
from uqengine.studies.findings import Findings
from uqengine.variables import MODULUS
from uqkernels.arrays import Array

_IMAGES = {SAMPLES: "samples", SCANS: "scans", DESIGNED: "images as designed"}


def _shown(findings: Findings) -> Iterator[tuple[str, xr.Dataset]]:
    """The groups whose results a user reads."""
    return ((_IMAGES[group], findings.groups[group]) for group in (SAMPLES, *findings.baselines))


def _known(results: xr.Dataset, *names: str) -> Array:
    """The finished values of those variables that the store has."""
    present = [name for name in names if name in results]
    values = finished(results[[*present, *(analysis.status for analysis in declarations_in(results))]])
    joined = np.concatenate([np.empty(0), *(values[name].values.ravel() for name in present)])
    return np.asarray(joined[np.isfinite(joined)])


def disconnected(findings: Findings) -> Iterator[str]:
    has_void = any(isinstance(material, Void) for material in findings.study.materials.values())
    effect = "their stiffness there is zero" if has_void else "the void's modulus sets their stiffness there"
    for group, images in ((group, _IMAGES[group]) for group in (SAMPLES, *findings.baselines)):
        if "disconnected" not in findings.groups[group]:
            continue
        broken = findings.groups[group]["disconnected"].compute() == 1
        values = findings.values if group == SAMPLES else findings.baselines[group]
        if MODULUS in values:  # A hinge, or an inclined strut, joins the faces and still carries nothing.
            broken |= (values[MODULUS] == 0).any("load")
        if count := int(broken.sum()):
            remedy = (
                (
                    "These samples are included in every mean. If the real material is connected, check the model and "
                    "the grid."
                )
                if group == SAMPLES
                else "Check their segmentation with `uqengine inspect`."
            )
            where = f"{count} of {int(findings.groups[group]['disconnected'].count())} {images}"
            yield f"In {where} the solid has no load path along some axis, so {effect}. {remedy}"


def stand_in_for_a_void(findings: Findings) -> Iterator[str]:
    names = [name for analysis in findings.analyses for name in analysis.outputs if name.endswith("void_share")]
    shares = {images: _known(results, *names).max(initial=0) for images, results in _shown(findings)}
    worst = max(shares, key=shares.__getitem__)
    if shares[worst] > MOST_VOID_SHARE:
        yield f"In the worst of the {worst}, {stand_in_warning(shares[worst])}."


def thin_members(findings: Findings) -> Iterator[str]:
    widths = {images: _known(results, "member_width") for images, results in _shown(findings)}
    usual = {images: float(np.median(values)) for images, values in widths.items() if values.size}
    if thin := [images for images, width in usual.items() if width < LEAST_MEMBER_WIDTH]:
        yield f"In the {' and the '.join(thin)}, {thin_warning(min(usual.values()))}."
