"""The groups that serve the error budget, and whose images each of them solves."""

from uqengine.store.schema import DESIGNED, SAMPLES, SCANS

PROBES = "samples-probed"
"""A few samples on a coarse grid: as they are, with their surface moved, and with each fitted direction moved."""
PROBE = "probe"
LIKE_SCANS, LIKE_SAMPLES = "samples-like-scans", "scans-like-samples"
"""These bring the two onto one grid and boundary."""
_PREFIXES = {SAMPLES: "samples", DESIGNED: DESIGNED, SCANS: SCANS}


def coarser_groups(group: str) -> list[str]:
    """The same images on the grids from which they are extrapolated, finest first."""
    return [f"{_PREFIXES[group]}-grid-{number}" for number in (1, 2)]


def source_of(group: str) -> str:
    prefix = group.partition("-")[0]
    return prefix if prefix in (DESIGNED, SCANS) else SAMPLES


BUDGET_NAMES = {
    PROBES: "probed sample",
    LIKE_SCANS: "sample held like the scans",
    LIKE_SAMPLES: "scans on the samples' grid",
    **{
        name: f"{words} on a coarser grid"
        for group, words in {SAMPLES: "sample", DESIGNED: "design", SCANS: "scans"}.items()
        for name in coarser_groups(group)
    },
}
