"""The paper's scheme: Moulinec–Suquet's discretisation with Monchiet–Bonnet's polarisation iterations.

With Π the projection on compatible strains and c·I the reference medium, P = σ + cε is iterated as

    P ← ¼P + ¾[(I − 2Π)(σ − cε) + 2Π σ̄ + 2c(I − Π) ε̄],

which is their scheme with α = β = 1.5. Fields are in Mandel's notation, in which Π is symmetric.
"""

import math

import numpy as np

from uqengine.mechanics.solver.scheme import Outcome, Problem, Scheme, Solver, Step
from uqengine.mechanics.voigt import TWICE_SHEAR
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.points import MaterialPoints

_RELAXATION = 0.75
_MANDEL = np.sqrt(TWICE_SHEAR)
_HALF_ROOT = 0.5**0.5


class Spectral(Scheme):
    def __init__(self, filling: Array, problem: Problem, solver: Solver, device: Device) -> None:
        super().__init__(filling, problem, solver, device)
        law, grid = problem.law, problem.grid
        self.device, self.shape, self._filling = device, grid.kernel_shape, device.to_device(filling)
        bulk, shear = 3 * law.lame + 2 * law.shear, 2 * law.shear
        self._stiffest = float(max(bulk.max(), shear.max()))
        c = self._reference = math.sqrt(min(bulk.min(), shear.min()) * self._stiffest)
        # P/c is the strain of the material in series with the reference medium, which is only softer.
        bulk, shear = (c * modulus / (c + modulus) for modulus in (bulk, shear))
        self._points = MaterialPoints(device, law.with_elasticity((bulk - shear) / 3, shear / 2), filling, self.dtype)
        self._guess = device.xp.zeros((6, *self.shape), self.dtype)
        self._mandel = device.to_device(_MANDEL, self.dtype)[:, None, None, None]

        turns = np.meshgrid(*map(np.fft.fftfreq, self.shape[:2]), np.fft.rfftfreq(self.shape[2]), indexing="ij")
        waves = np.array([axis / h for axis, h in zip(turns, grid.kernel_spacing, strict=True)])
        self._normal = device.to_device(waves / np.maximum(np.linalg.norm(waves, axis=0), 1e-300), self.dtype)
        # Nyquist's frequency has no sign, so no direction: its stress is made to vanish.
        self._nyquist = device.to_device(np.any(np.abs(turns) > 0.5 - 1e-9, axis=0))

    def scale_guess(self, factor: float) -> None:
        if factor == 0:
            self._guess.fill(0)
        self._guess *= factor

    def local_state(self) -> DeviceArray:
        return self._points.state.copy()

    def _stress(self, plastic: bool, commit: bool = False) -> DeviceArray:
        """The stress at which Δσ + cΔε equals the guess."""
        return self._points.stress(self._guess * (self._mandel / self._reference), plastic, commit) * self._mandel

    def _work_in(self, strain: Array, chosen: Array) -> float:
        stress, counted = self._stress(plastic=False), self.device.xp.isin(self._filling, self.device.to_device(chosen))
        return float(self._mean(stress * (self._guess - stress) * counted).sum() / self._reference)

    def _compatible(self, field: DeviceArray) -> DeviceArray:
        """The fluctuating part of Π field."""
        xp, (x, y, z) = self.device.xp, self._normal
        t = self.device.rfftn(field)
        a = t[0] * x + _HALF_ROOT * (t[5] * y + t[4] * z)
        b = t[1] * y + _HALF_ROOT * (t[5] * x + t[3] * z)
        c = t[2] * z + _HALF_ROOT * (t[4] * x + t[3] * y)
        normal = a * x + b * y + c * z
        a, b, c = 2 * a - normal * x, 2 * b - normal * y, 2 * c - normal * z
        shears = (_HALF_ROOT * (b * z + c * y), _HALF_ROOT * (a * z + c * x), _HALF_ROOT * (a * y + b * x))
        projected = xp.where(self._nyquist, t, xp.stack([a * x, b * y, c * z, *shears]))
        return self.device.irfftn(projected, self.shape) / math.prod(self.shape)

    def _mean(self, field: DeviceArray) -> Array:
        return self.device.to_host(field.mean(axis=(1, 2, 3), dtype=np.float64))

    def solve(self, step: Step, plastic: bool) -> Outcome:
        c, basis = self._reference, step.free / _MANDEL[:, None]
        free = basis @ np.linalg.pinv(basis) if basis.size else np.zeros((6, 6))
        start = self._points.state[:6] * self._mandel if plastic else 0.0
        for iteration in range(1, self.solver.max_iterations + 1):
            stress = self._stress(plastic)
            strain = (self._guess - (stress - start)) / c
            mean_stress, mean_strain = self._mean(stress), self._mean(strain)
            # Half the move of an unrelaxed iteration: −Πσ − c(I − Π)ε, against their prescribed values.
            miss = c * (step.strain / _MANDEL - mean_strain)
            mean_move = free @ (step.stress * _MANDEL - mean_stress - miss) + miss + c * mean_strain
            move = self._compatible(c * strain - stress) - c * strain
            move += self.device.to_device(mean_move, self.dtype)[:, None, None, None]
            # A mean strain that is off shows in the stress by the phases' moduli, not by the reference's.
            residual = math.sqrt(self._mean(move * move).sum()) + self._stiffest / c * math.hypot(*(miss - free @ miss))
            if not math.isfinite(residual):
                break
            scale = max(np.linalg.norm(mean_stress), np.linalg.norm(step.start * _MANDEL))
            if residual <= 0.1 * self.problem.accuracy.tolerance * scale:
                if plastic:
                    self._stress(plastic, commit=True)
                change = step.strain + _MANDEL * (free @ (mean_strain - step.strain / _MANDEL))
                return Outcome(True, iteration, change, mean_stress / _MANDEL, error=10 * residual / (scale or 1))
            self._guess += 2 * _RELAXATION * move
        return Outcome(False, iteration, step.strain, np.full(6, np.nan))
