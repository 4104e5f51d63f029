"""No shape at all."""

from typing import Literal

from pydantic import Field

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone


class Uniform(Cone):
    """No designed shape: the noise alone makes the material, as in a rock.

    Example:
        >>> rock = uq.Model(structure=uq.Uniform(level=0.8), noise=uq.Matern(length=0.04), alpha=0.5)
    """

    kind: Literal["uniform"] = Field("uniform", repr=False)
    level: float = 0.0
    """Sets the solid fraction, which is Φ(level·(1 − α)/α). It has no unit."""

    def _distance(self, draw: Draw) -> None:
        return None
