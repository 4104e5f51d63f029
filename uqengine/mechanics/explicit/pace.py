"""The platen speed that keeps the test quasi-static. Speeds are lengths per time step."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from uqengine.mechanics.explicit.dynamics import Dynamics, Interval
from uqengine.mechanics.explicit.mesh import HexMesh
from uqengine.mechanics.materials.assignment import Material, material_law
from uqengine.mechanics.materials.scaling import proof_stress

_RADIANS = 9.0
"""While the strain grows by its own size, the slowest vibration goes through at least this phase angle."""
_FEWEST_STEPS = 250
"""And it takes at least this many steps, so that even a flat specimen's curve is resolved."""
_KINETIC_SHARE = 0.006
"""The target ratio of kinetic energy to external work."""
_MEMORY = 0.1
"""The work counts up to that of the greatest force over this strain, so that late events are resolved as well."""
_IMPACT = 0.15
"""The greatest speed, over √(flow stress / density)."""
_GAIN, _STEEPEST_FALL, _STEEPEST_RISE = 3.0, -6.0, 1.3
"""Of the speed's logarithm against that of the strain."""
_STOCKY, _MOST_CARE = 0.55, 4.0
"""A specimen whose frequency times its height is lower is slender and may buckle, so it is slowed in proportion."""
_EARLY = 0.6
"""How much sooner they brake for each unit of that slenderness, in the logarithm of the speed."""
_SLOWEST = 0.1
"""The lowest speed, as a fraction of the highest. A collapse releases energy however slow the platens are."""
_ELASTIC_LIMIT = 0.02
"""The strain that stands in for the yield strain of a solid that does not yield before."""
_FASTEST, _LONGEST_MOVE, _MOST_STEPS = 0.02, 0.1, 64


def lowest_frequency(dynamics: Dynamics, checkpoint: Callable[[], None]) -> float:
    """In radians per step, between bonded platens. It is found from the time that the specimen takes to swing back
    after a lateral impulse."""
    mesh = dynamics.mesh
    shape = np.sin(np.pi * mesh.points[:, 2] / mesh.height) * (mesh.platens_reached > 0)
    if shape.max() < 1e-6:
        return 1 / mesh.height
    dynamics.start(np.zeros_like(mesh.points), np.outer(shape, 1e-9 * mesh.sideways))
    # Pieces that hang by an edge never swing back. No bar that is one voxel thick takes longer than this.
    longest, farthest, when = 4 * mesh.box.max() ** 2, 0.0, 1
    while dynamics.steps < longest:
        dynamics.advance(max(1, dynamics.steps // 8), 0.0)
        checkpoint()
        swing = float(shape @ dynamics.displacement[:, :2].sum(axis=1))
        if swing > farthest:
            farthest, when = swing, dynamics.steps
        elif swing < 0.7 * farthest:
            break
    return math.pi / 2 / when


class Pace:
    """Chooses the speed from the lowest natural frequency, and lowers it when the kinetic energy grows."""

    def __init__(
        self, mesh: HexMesh, materials: Sequence[Material], strain: float, frequency: float, factor: float
    ) -> None:
        """`factor` multiplies every speed."""
        self.strain, self.frequency, self._factor, self._height = strain, frequency, factor, mesh.height
        self.period = 2 * math.pi / frequency
        """Of the slowest vibration, in steps. The platens get up to speed during the first."""
        self._divisor, self._slow_travel = 1.0, 0.0
        care = self._care = min(max(_STOCKY / (frequency * mesh.height), 1), _MOST_CARE)
        self._rate = min(frequency / (_RADIANS * care), 1 / _FEWEST_STEPS)
        # A dense specimen has hardly any grid error, so inertia would be its greatest.
        density = mesh.share.sum() / math.prod(mesh.shape)
        self._kinetic_share = _KINETIC_SHARE * (factor / care) ** 2 * (1 - 0.65 * density**2)
        law = material_law(materials)
        volumes = np.bincount(mesh.phase, mesh.share, len(materials)) * mesh.voxel_volume
        young = np.array([material.young for material in materials]) / law.unit
        proof = np.minimum([proof_stress(material) / law.unit for material in materials], _ELASTIC_LIMIT * young)
        stiffness, strength = float(volumes @ young), float(volumes @ proof)
        mass = float(volumes @ (law.lame.clip(0) * np.sum(mesh.edges**-2.0) + 2 * law.shear))
        self._fastest = min(_IMPACT * math.sqrt(strength / mass), _FASTEST)

        # A bar buckles when the stress cancels the stiffness of its slowest vibration.
        buckling_strain = (frequency * mesh.height / (2 * math.pi)) ** 2 * mass / stiffness
        yield_strain = float(np.min(proof[volumes > 0] / young[volumes > 0]))
        self.linear_travel = min(yield_strain, buckling_strain, 0.3 * strain) * mesh.height
        """How far the response may stay linear. The speed is constant up to here, and then grows with the strain."""
        # Until a gap has closed there is no force to compare with, so a share of the solid's strength stands in.
        self._force = 0.1 * strength / mesh.height if mesh.platens_reached.max() < 2 else 0.0
        self._work = self.least_work = 0.01 * self._force * mesh.height

    def slow_down(self, divisor: float, until: float) -> None:
        """Divides the speeds up to the strain `until`."""
        self._divisor, self._slow_travel = divisor, until * self._height

    def _limit(self, travel: float) -> float:
        return self._factor * min(max(travel, self.linear_travel) * self._rate, self._fastest)

    def expected_steps(self, travel: float | None = None) -> float:
        """Up to this travel or to the end, if the kinetic energy never slows the platens."""
        travel = self.strain * self._height if travel is None else travel
        first, fastest = self._limit(0), self._factor * self._fastest
        growth_ends = min(travel, self._fastest / self._rate)
        if growth_ends <= self.linear_travel:
            return travel / first
        growing = self.linear_travel / first * (1 + math.log(growth_ends / self.linear_travel))
        return growing + (travel - growth_ends) / fastest

    def next_interval(self, dynamics: Dynamics, last: Interval | None) -> tuple[int, float]:
        """How many steps to take, and the speed after them."""
        divisor = self._divisor if dynamics.travel <= self._slow_travel else 1
        speed, limit, period = dynamics.speed, self._limit(dynamics.travel) / divisor, self.period
        # Short enough for the points of the curve, and for the lists of contacts.
        move = min(_LONGEST_MOVE, 0.04 * max(dynamics.travel, self.linear_travel), 0.004 * self._height)
        steps = int(np.clip(move / speed if speed else 0, 4, _MOST_STEPS))
        if last:
            self._work, self._force = self._work + last.energies.platens, max(self._force, last.force)
        if last is None or dynamics.steps < period:
            steps = min(steps, math.ceil(period / 8))
            return steps, limit * math.sin(math.pi / 2 * min((dynamics.steps + steps) / period, 1)) ** 2

        # In the linear range, the work that counts is that which will have been done at its end.
        work = self._work * max(self.linear_travel / dynamics.travel, 1) ** 2
        allowed = self._kinetic_share / divisor**2 * min(work, _MEMORY * self._height * self._force)
        excess = 0.5 * math.log(max(last.kinetic, 1e-300) / max(allowed, 1e-300))
        # The speed changes over a strain, not over a time. Quicker changes would themselves shake the specimen.
        span = min(max(dynamics.travel, self.linear_travel), _MEMORY * self._height)
        growth = float(np.clip(0.5 - _GAIN * excess, _STEEPEST_FALL, _STEEPEST_RISE * self._care**2))
        growth *= steps * speed / span
        # But buckling needs time to grow, and the force overshoots unless the platens wait for it.
        slenderness = self._care - 1
        if last.force > 0.98 * self._force:
            growth -= slenderness * min(max(excess + _EARLY * slenderness, 0), 1) * min(steps * self.frequency, 1)
        return steps, min(max(speed * math.exp(growth), min(speed, _SLOWEST * limit)), limit)
