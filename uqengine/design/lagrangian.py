"""A design as the mean of a loss, which is what the optimiser takes.

A sample has two rows, the objective and the requirement's shortfall, each with its value and its gradient by θ.
The CVaR of a row is the least mean of q + (ξ − q)₊/(1 − level). Its unknown is not q itself but t, in
q = quantile + drift·(θ − θ₀) + width·t, so that q follows θ and t is of order one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uqengine.statistics.tails import upper_quantile
from uqkernels.arrays import Array

REACH = 0.2
_PENALTY = 10.0


@dataclass(frozen=True)
class Frame:
    """What a pilot batch saw at θ₀."""

    theta: Array
    unit: Array
    """Of the objective."""
    multiplier: Array
    quantiles: Array
    drifts: Array
    widths: Array
    stiffening: Array
    """The gradient of the logarithm of the required modulus's mean."""

    @classmethod
    def of(cls, pilot: Array, theta: Array, levels: Array, earlier: "Frame | None") -> "Frame":
        values, drifts = pilot[..., 0], pilot[..., 1:].mean(axis=0)
        size = np.sqrt((pilot[:, 0, 1:] ** 2).sum(axis=1).mean()) + values[:, 0].std()
        unit = earlier.unit if earlier else np.array(size or 1.0)
        multiplier = np.clip(-drifts[0] @ drifts[1] / unit / max(drifts[1] @ drifts[1], 1e-12), 0, _PENALTY)
        quantiles = np.array([upper_quantile(row, level) for row, level in zip(values.T, levels, strict=True)])
        widths = np.maximum(3 * values.std(axis=0), 0.01 * np.append(unit, 1))
        stiffening = -drifts[1] / (1 - values[:, 1].mean())
        if quantiles[1] < -multiplier / _PENALTY - widths[1]:  # Amply met: q takes up the slack, and exerts no force.
            quantiles[1], drifts[1] = -multiplier / _PENALTY, 0
        return cls(theta, unit, multiplier, quantiles, drifts, widths, stiffening)

    @classmethod
    def restored(cls, plain: dict[str, Any]) -> "Frame":
        return cls(**{name: np.array(value) for name, value in plain.items()})

    def plain(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def holds_at(self, theta: Array) -> bool:
        moved = theta - self.theta
        return bool(np.abs(moved).max() <= REACH and abs(self.stiffening @ moved) <= 2.5 * REACH)

    def losses(self, rows: Array, unknowns: Array, levels: Array, tails: Array) -> Array:
        """f + λc + ½ρc² and its gradient, for each pair of samples: their product gives c² without bias.

        `unknowns` are θ, and then the t of each row that has a tail.
        """
        theta, shifts = unknowns[: len(self.theta)], np.zeros(2)
        shifts[tails] = unknowns[len(theta) :]
        q = self.quantiles + self.drifts @ (theta - self.theta) + self.widths * shifts
        quantiles = np.column_stack([q, self.drifts, np.diag(self.widths)[:, tails]])
        rows = np.concatenate([rows, np.zeros((len(rows), 2, tails.sum()))], axis=2)
        beyond = np.where(tails, (rows[..., 0] > q) / (1 - levels), 1.0)
        objective, shortfall = (quantiles + beyond[..., None] * (rows - quantiles)).transpose(1, 0, 2)
        first, second = shortfall[::2], shortfall[1::2]
        square = first * second[:, :1] + second * first[:, :1]
        square[:, 0] /= 2
        linear = objective / self.unit + self.multiplier * shortfall
        return np.asarray((linear[::2] + linear[1::2]) / 2 + _PENALTY / 2 * square)
