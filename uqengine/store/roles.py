"""The groups of a store. Each group of results records its role in its attributes."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

SAMPLES, DESIGNED, SCANS, COARSER, FINER, COARSE = "", "designed", "scans", "coarser", "finer", "coarse"
CALIBRATION, INTERVALS, DESIGN = "calibration", "intervals", "design"
GROUPS = (DESIGNED, SCANS, COARSER, FINER, COARSE, CALIBRATION, INTERVALS, DESIGN)
PROBES, PROBE = "samples-probed", "probe"
"""A few samples on a coarse grid: as they are, with each fitted direction moved, and with their surface moved."""
LIKE_SCANS, LIKE_SAMPLES = "samples-like-scans", "scans-like-samples"
"""These bring the two onto one grid and boundary."""

THINNED, SOFTENED = "samples-thinned", "samples-softened"
"""A sample as it is, and with thinner members or with each of the solid's constants lowered."""
FREE_SIDES = "specimen-free-sides"
"""A few cells between platens, for the effect of a part's free surfaces."""
LAYERS, LAYER = "layers", "layer"
"""Each layer of a graded lattice alone, and the dimension that numbers them."""

Purpose = Literal[
    "result", "refinement", "multifidelity", "probe", "match", "sensitivity", "specimen", "reference", "layer"
]


class Role(NamedTuple):
    source: str
    """The group whose images it solves."""
    purpose: Purpose
    description: str

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Role | None":
        """None for a group that holds no solves."""
        return cls(*(attrs[name] for name in cls._fields)) if "purpose" in attrs else None


def refined_groups(source: str) -> list[str]:
    """The same images on the grids from which they are extrapolated, finest first."""
    return [f"{source or 'samples'}-grid-{number}" for number in (1, 2)]


def reference_of(specimen: str) -> str:
    """The group that solves the same sample as a specimen on the same voxels, but as the study solves its samples."""
    return f"{specimen}-sample"


ROLES = {
    SAMPLES: Role(SAMPLES, "result", "sample"),
    DESIGNED: Role(DESIGNED, "result", "as designed"),
    SCANS: Role(SCANS, "result", "scans"),
    COARSER: Role(SAMPLES, "refinement", "coarser grid"),
    FINER: Role(SAMPLES, "refinement", "finer grid"),
    COARSE: Role(SAMPLES, "multifidelity", "coarse sample"),
    PROBES: Role(SAMPLES, "probe", "probed sample"),
    LIKE_SCANS: Role(SAMPLES, "match", "sample held like the scans"),
    LIKE_SAMPLES: Role(SCANS, "match", "scans on the samples' grid"),
    **{
        name: Role(source, "refinement", f"{words} on a coarser grid")
        for source, words in {SAMPLES: "sample", DESIGNED: "design", SCANS: "scans"}.items()
        for name in refined_groups(source)
    },
}
"""Of the groups that a store keeps for good. The others come and go with the study's tests and uncertainties."""
