"""A design that meets its requirement only before the corrections."""

from collections.abc import Iterator

from uqengine.store.roles import DESIGN
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.distribution import corrected_reserve


def misses_its_requirement(findings: Findings) -> Iterator[str]:
    reserve = corrected_reserve(findings)
    if reserve is not None and reserve[2] < 1 <= findings.groups[DESIGN]["reserve"].values[2]:
        yield (
            "The design was optimised with uncorrected moduli. With the corrections of the error budget, it reaches "
            f"only {100 * reserve[0]:.0f} % of the required modulus. Raise the requirement by "
            f"{100 / reserve[0] - 100:.0f} %, and run the study again with a new store."
        )
