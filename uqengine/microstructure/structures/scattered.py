"""Structures built on points that are scattered at random."""

from typing import ClassVar

from pydantic import Field

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone
from uqkernels.arrays import Array


class Scattered(Cone):
    """`count` uniform points in the box or, if `poisson`, a Poisson number with that mean."""

    _random: ClassVar[bool] = True
    count: int = Field(ge=1, le=1_000_000)
    """The number of random points in the box, which are the centres of the particles or the Voronoi cells."""
    poisson: bool = False
    """Whether the number of points follows a Poisson distribution, with `count` as its mean."""

    def _points(self, draw: Draw) -> tuple[Array, Array]:
        """The points, and three more uniform numbers for each. A larger count only appends to them."""
        count = self.count
        if self.poisson:
            from scipy.stats import poisson

            count = int(poisson.ppf(draw.uniforms(1)[0], count))
        numbers = draw.uniforms(1 + 6 * count)[1:].reshape(count, 6)
        return numbers[:, : draw.grid.ndim] * draw.grid.box, numbers[:, 3:]
