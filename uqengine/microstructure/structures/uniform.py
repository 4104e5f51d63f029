"""No shape at all."""

from typing import Literal

from pydantic import Field

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone


class Uniform(Cone):
    """A constant intensity, which leaves the Gaussian level set. Its fraction is Φ(level·(1 − α)/α)."""

    kind: Literal["uniform"] = Field("uniform", repr=False)
    level: float = 0.0

    def _distance(self, draw: Draw) -> None:
        return None
