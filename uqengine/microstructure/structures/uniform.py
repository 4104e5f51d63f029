"""No shape at all."""

from typing import Literal

from pydantic import Field

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone


class Uniform(Cone):
    """A structure without a designed shape. The random field alone forms the material, as in a porous rock.

    Example:
        >>> rock = uq.Model(structure=uq.Uniform(level=0.8), noise=uq.Matern(length=0.04), alpha=0.5)
    """

    kind: Literal["uniform"] = Field("uniform", repr=False)
    level: float = 0.0
    """A dimensionless level that sets the solid fraction. That is Φ(level·(1 − α)/α), where Φ is the standard normal
    distribution function and α is the model's `alpha`."""

    def _distance(self, draw: Draw) -> None:
        return None
