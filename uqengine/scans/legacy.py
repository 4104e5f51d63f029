"""How earlier releases read scans. A store resumes with the reading version that it began with.

Every difference between the versions is a field of `Conventions`. To end the support for a version, delete its fields
and the branches that test them.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uqengine.scans.io.volume import Volume


@dataclass(frozen=True)
class Conventions:
    """The defaults are today's. Each field switches one former behaviour back on."""

    ignores_declarations: bool = False
    """Version 1: declared axes, channels and distortions are ignored, and so are masks and air."""
    swaps_aim_runs: bool = False
    """Up to version 2, like all that follow: a run of a Scanco AIM is read as a length and then a value."""
    applies_inverted_palettes: bool = False
    needs_dicom_preamble: bool = False
    trusts_grey_values: bool = False
    """Nothing corrects a wrong sign, rings, steps in brightness, or the dimness of thin walls."""
    cuts_one_box: bool = False
    """Alignment takes the largest box of cells that are at least half there."""

    @classmethod
    def of(cls, version: int) -> "Conventions":
        if version >= 3:
            return cls()
        return cls(
            ignores_declarations=version == 1,
            swaps_aim_runs=True,
            applies_inverted_palettes=True,
            needs_dicom_preamble=True,
            trusts_grey_values=True,
            cuts_one_box=True,
        )


def version_to_align_and_weigh(version: int) -> int:
    """Stores of version 1 have always been aligned, and weighed together, as those of version 2 are."""
    return max(version, 2)


def once_read_as(volume: "Volume", former: "Volume") -> "Volume":
    """Records how version 1 opened the same file."""
    names = ("shape", "read", "axes", "spacing", "unit")
    return replace(volume, formerly={name: getattr(former, name) for name in names})


def as_in_version_1(volume: "Volume") -> "Volume":
    return replace(volume, **volume.formerly, distortion="")
