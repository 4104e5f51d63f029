"""What a solve gives. Attributes bear the names of the store."""

from dataclasses import dataclass, field

import numpy as np

from uqengine.mechanics.curves import offset_yield, slope
from uqengine.mechanics.problem.loads import LoadPath
from uqengine.mechanics.problem.specimen import Specimen
from uqkernels.arrays import Array, DeviceArray

_REMEDY = "raise max_iterations, or solve it afresh with precision 'float64' or a looser tolerance"


@dataclass(frozen=True, kw_only=True)
class Response:
    has_platens: bool = False
    iterations: int = 0
    solver_error: float = np.nan
    """The estimate of the largest relative error that the iterations leave in a stress or a modulus."""
    void_share: float = 0.0
    """Of the load, what soft solids carry that seem to stand for voids."""
    has_load_path: bool = True


@dataclass(frozen=True, kw_only=True)
class ElasticResponse(Response):
    stiffness: Array

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.stiffness).all())

    @property
    def failure(self) -> str:
        return "" if self.converged else f"the stiffness did not converge; {_REMEDY}"


@dataclass(frozen=True, kw_only=True)
class PathResponse(Response):
    path: LoadPath = field(repr=False)
    strain_tensor: Array
    stress_tensor: Array
    young_modulus: float
    local_stress: DeviceArray | None = None
    """It and the plastic strain stay on the device that solved them."""
    plastic_strain: DeviceArray | None = None
    specimen: Specimen | None = None
    overstrain: float = 0.0
    """The strain beyond the theory to which a prescribed stress drove the step that failed, if it did."""

    @property
    def strain(self) -> Array:
        gauged = self.path.strain_gauge != 0  # Between platens, the others are unknown.
        return np.asarray(self.strain_tensor[:, gauged] @ self.path.strain_gauge[gauged])

    @property
    def stress(self) -> Array:
        return np.asarray(self.stress_tensor @ self.path.stress_gauge)

    @property
    def tangent_modulus(self) -> Array:
        return slope(np.diff(self.stress, prepend=0), np.diff(self.strain, prepend=0))

    @property
    def yield_strength(self) -> float:
        if not self.young_modulus:
            return np.nan if self.has_load_path else 0.0
        return offset_yield(self.strain, self.stress, self.young_modulus)

    @property
    def converged(self) -> Array:
        return np.asarray(np.isfinite(self.stress))

    @property
    def failure(self) -> str:
        if self.converged.all():
            return ""
        step = self.converged.argmin() + 1
        if self.overstrain:
            return (
                f"step {step} needs a strain of {self.overstrain:.3g}, which is beyond small-strain theory: "
                "either its stress is past collapse, or the stress and the moduli are in different units; "
                "check the units, or prescribe a strain instead"
            )
        if not self.has_load_path:
            return f"step {step} has no solution, since no load path carries its stress; prescribe a strain"
        if self.path.prescribes_stress:
            return (
                f"step {step} did not converge; if its stress is past collapse, prescribe a strain; if not, {_REMEDY}"
            )
        return f"step {step} did not converge; {_REMEDY}"
