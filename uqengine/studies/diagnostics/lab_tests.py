"""Lab tests that disagree with the prediction, and corrections that are carried too far."""

from collections.abc import Iterator

import numpy as np

from uqengine.studies.budget.total import answer_of
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import (
    all_observations,
    grid_in_words,
    is_plausible,
    member_widths,
    ratios,
    solid_constants,
    stored_tests,
)
from uqengine.studies.lab_tests.correction import width_ratio
from uqengine.studies.lab_tests.evidence import stored_evidence
from uqengine.variables import FRACTION, PEAK

_LEAST_DIFFERENCE, _OTHER_SOLID, _OTHER_WIDTH, _OTHER_DENSITY = 0.02, 0.02, 1.6, 0.05


def as_read(findings: Findings) -> Iterator[str]:
    tests, compared = stored_tests(findings), {one.specimen for one in findings.once(all_observations)}
    yield from (f"In the test {test.name}, {text}." for test in tests for text in test.warnings)
    is_finished = not any(tally.not_run for tally in findings.tallies)
    if is_finished and (unused := [test.name for test in tests if test.specimen not in compared]):
        yield (
            f"No simulated result could be compared with {', '.join(unused)}, so the prediction is not corrected by "
            "those tests. Either the simulation of the specimen failed, or the solid never yields and the test gives "
            "no modulus."
        )
    if len(tests) == 1:
        yield (
            "A single test cannot show the scatter between specimens, so a coefficient of variation of 5 % is "
            "assumed. Test three specimens or more."
        )
    if findings.study.cells == 1 and any(table.cells is None for table in findings.study.tests):
        yield (
            "A test does not give `cells`, so its specimen is simulated as a single cell between platens, which can "
            "be far weaker than a real coupon. Give the specimen's number of cells along each axis, or cells = 1 if "
            "the model is the whole specimen."
        )


def unlike_the_prediction(findings: Findings) -> Iterator[str]:
    differing = []
    for ratio in findings.once(ratios):
        words = f"the {ratio.observations[0].words} in {ratio.where}"
        if not is_plausible(ratio.observations[0]):
            yield (
                f"In {len(ratio.observations)} of the tests, {words} is {ratio.estimate:.3g} times the predicted one. "
                "That is implausible, so it is not used for the correction. Check the units: give the unit of the "
                "materials as `unit` in the report settings, and check the specimen's area."
            )
        elif ratio.upper < 1 - _LEAST_DIFFERENCE or ratio.lower > 1 + _LEAST_DIFFERENCE:
            differing.append(
                f"{words} is {ratio.estimate:.2f} times the predicted one ({ratio.lower:.2f} to {ratio.upper:.2f})"
            )
    if differing:
        yield (
            f"The tests differ significantly from the prediction: {'; '.join(differing)}. The reported values are "
            "corrected to the tests. Weigh or scan a specimen to distinguish thinner members from a weaker solid. If "
            "a modulus is far too low, check whether its strain was measured at the crosshead."
        )


def carried_too_far(findings: Findings) -> Iterator[str]:
    if not (chain := stored_evidence(findings.results.attrs)):
        return
    attrs, solid, anchor = findings.results.attrs, solid_constants(findings), chain[-1]
    changed = [
        name
        for name in solid | anchor.solid
        if abs(solid.get(name, 0) / anchor.solid.get(name, np.inf) - 1) > _OTHER_SOLID
    ]
    if changed:
        yield (
            f"The correction comes from tests of another solid, whose {' and '.join(changed)} differed. It is valid "
            "only for the same material and process, so test specimens of this one."
        )
    if bool(attrs["box_size"]) != bool(anchor.box_size):
        yield (
            "Only one of the two models has a physical size, so the correction assumes that their boxes are equally "
            "large. Give both a `size`."
        )
    if findings.study.tests:
        return
    if any((one.headline == PEAK) != (PEAK in findings.values) for one in anchor.of(PEAK)):
        yield (
            "Only one of the two studies simulates the peak stress at finite strain, so the correction may count the "
            "loss of strength by collapse twice, or not at all. Use the same analyses in both."
        )
    widths = member_widths(findings)
    factors = np.array([1 / width_ratio(tested, widths, attrs["box_size"]).values for tested in chain])
    if (factors.min(axis=0) > _OTHER_WIDTH).any() or (factors.max(axis=0) < 1 / _OTHER_WIDTH).any():
        furthest = factors.flat[np.nanargmax(np.abs(np.log(factors)))]
        yield (
            f"The members are {furthest:.2g} times as thick as those that were tested, so the correction is "
            "extrapolated far beyond its data. Test specimens with members of about this thickness."
        )
    if (grid := grid_in_words(findings)) != anchor.grid:
        yield (
            f"The tested design was {anchor.grid} and this one is {grid}, so the correction may include a "
            'discretisation error that this study does not have. Use resolution = "extrapolate" in both.'
        )
    if anchor.has_scans and not attrs["scan_checksums"]:
        yield (
            "The tested design was modelled from scans and this one is not, so the correction leaves out the "
            "geometric defects that the scans showed. Use the calibrated model here too, or derive the correction "
            "from a study of the tested design's drawing."
        )


def unlike_the_weighings(findings: Findings) -> Iterator[str]:
    if not findings.study.weighings or findings.study.tests or findings.values[FRACTION].ndim > 1:
        return
    weighed, ours = float(np.mean(findings.study.weighings)), float(answer_of(findings)[FRACTION][0])
    if abs(weighed - ours) > _OTHER_DENSITY * ours:
        remedy = (
            "keep the model as drawn, because the correction already allows for thinner members, and weigh the tested "
            "specimens too"
            if findings.study.correction
            else "give their mean as volume_fraction, or as the scans' solid_fraction"
        )
        yield (
            f"The weighed parts have a relative density of {weighed:.3g}, but the prediction is for {ours:.3g}. "
            f"Without tests, weighings do not change the predicted mean; {remedy}."
        )
