"""Metals whose smooth flow curve is converted to a hardening table."""

from abc import abstractmethod
from typing import Literal, Self

from pydantic import Field, model_validator

from uqengine.errors import InputError
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.hardening import Table, datasheet_table, ramberg_osgood_table, true_end, voce_table
from uqengine.mechanics.materials.solids import J2, Metal, check_below_young


class Tabulated(Metal):
    """A metal that the solver takes as a `J2` with a hardening table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def _pieces(self) -> list[tuple[float, float, float]]:
        return self.as_j2()._pieces()

    def as_j2(self) -> J2:
        """The same material as a `J2` with a hardening table, which ends at necking."""
        (_, first), *rest = self._table()
        shared = {name: getattr(self, name) for name in Metal.model_fields}
        return J2(**shared, yield_stress=first, hardening=rest or 0.0)


class Datasheet(Tabulated):
    """A metal defined by the values on its datasheet.

    The true stress follows Ludwik's law σ₀ + K·pⁿ, where p is the plastic strain. The curve passes through the yield
    stress at p = 0.2 %, and reaches the tensile strength where the permanent strain equals the elongation. At that
    point the metal necks or breaks.

    Example:
        >>> titanium = uq.Datasheet(young=114e3, poisson=0.34, yield_stress=880, tensile_strength=950, elongation=0.14)
        >>> titanium.as_j2().hardening[0]
        (0.002, 880.0)
    """

    kind: Literal["datasheet"] = Field("datasheet", repr=False)
    yield_stress: float = Field(gt=0)
    """The 0.2 % proof stress, Rp0.2, in the unit of `young`."""
    tensile_strength: float = Field(gt=0)
    """The ultimate tensile strength Rm (maximum force divided by original area), in the unit of `young`."""
    elongation: float = Field(gt=0)
    """The elongation as a fraction: 0.14 is 14 %. Give the uniform elongation if it is known, and otherwise the
    elongation at break."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        check_below_young("yield_stress", self.yield_stress, self.young)
        check_below_young("tensile_strength", self.tensile_strength, self.young)
        if self.tensile_strength < self.yield_stress:
            raise InputError(f"tensile_strength ({self.tensile_strength:g}) is below yield_stress; are they swapped?")
        if self.elongation >= 1:
            raise InputError(f"elongation ({self.elongation:g}) should be a fraction; write 14 % as 0.14")
        if true_end(self.young, self.tensile_strength, self._final_strain())[0] <= 1.5 * OFFSET_STRAIN:
            raise InputError(
                f"elongation ({self.elongation:g}) leaves almost no plastic strain at the tensile strength; check it "
                "and the unit of young, or use Elastic for a brittle solid"
            )
        return self

    def _final_strain(self) -> float:
        """The total engineering strain at the tensile strength. A datasheet's elongation omits the elastic part."""
        return self.elongation + self.tensile_strength / self.young

    def _table(self) -> Table:
        return datasheet_table(self.young, self.yield_stress, self.tensile_strength, self._final_strain())


class RambergOsgood(Tabulated):
    """A metal with a Ramberg–Osgood curve: the true strain is σ/E + 0.002·(σ/`yield_stress`)ⁿ, up to necking.

    Example:
        >>> alloy = uq.RambergOsgood(young=70e3, poisson=0.33, yield_stress=250, exponent=12)
        >>> (0.002, 250.0) in alloy.as_j2().hardening
        True
    """

    kind: Literal["ramberg_osgood"] = Field("ramberg_osgood", repr=False)
    yield_stress: float = Field(gt=0)
    """The 0.2 % proof stress, in the unit of `young`."""
    exponent: float
    """The exponent n, which is about 5 to 50 for metals."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        check_below_young("yield_stress", self.yield_stress, self.young)
        if self.exponent < 2:
            raise InputError(f"exponent should be at least 2, not {self.exponent:g}; for a hardening exponent give 1/n")
        return self

    def _table(self) -> Table:
        return ramberg_osgood_table(self.young, self.yield_stress, self.exponent)


class Voce(Tabulated):
    """A metal with Voce hardening, up to necking.

    The true stress at the plastic strain p is σₛ − (σₛ − σ₀)·exp(−`rate`·p).

    Example:
        >>> steel = uq.Voce(young=200e3, poisson=0.3, yield_stress=400, saturation_stress=700, rate=15)
        >>> round(steel.as_j2().yield_stress)
        400
    """

    kind: Literal["voce"] = Field("voce", repr=False)
    yield_stress: float = Field(gt=0)
    """The stress σ₀ at first yield, in the unit of `young`. The 0.2 % proof stress is slightly higher."""
    saturation_stress: float = Field(gt=0)
    """The saturation stress σₛ, which the flow stress approaches, in the unit of `young`."""
    rate: float = Field(gt=0)
    """The rate of saturation: 63 % of the hardening is reached at a plastic strain of 1/rate."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        check_below_young("saturation_stress", self.saturation_stress, self.young)
        if self.saturation_stress < self.yield_stress:
            raise InputError("saturation_stress is below yield_stress; give the final stress, not the rise to it")
        return self

    def _table(self) -> Table:
        return voce_table(self.young, self.yield_stress, self.saturation_stress, self.rate)
