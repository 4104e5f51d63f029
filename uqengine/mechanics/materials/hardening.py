"""From a smooth or measured flow curve to the short table that the solver takes.

A flow curve is true stress against true plastic strain. Errors are those of the stress at equal total strain.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy  # Its subpackages load on first use.

from uqengine.mechanics.curves import OFFSET_STRAIN
from uqkernels.arrays import Array

Table = tuple[tuple[float, float], ...]
"""Points of (plastic strain, flow stress), from first yield at a plastic strain of zero."""

_TOLERANCE = 0.0049
"""Under 0.5 %, with room for what lies between the points that are checked."""
_PLASTIC_STRAINS = np.append(0.0, np.geomspace(1e-12, 1, 1500))


def necking(strain: Array, stress: Array) -> int:
    """Where a true curve's engineering stress is greatest, which is Considère's condition."""
    return int(np.argmax(stress * np.exp(-strain)))


def _with_proof_point(plastic: Array, stress: Array) -> tuple[Array, Array, int]:
    """Also the index of the point at 0.2 %, or of the last one if the curve ends before."""
    after = int(np.argmax(plastic >= OFFSET_STRAIN))
    if not after:
        return plastic, stress, len(plastic) - 1
    if plastic[after] == OFFSET_STRAIN:
        return plastic, stress, after
    proof = np.interp(OFFSET_STRAIN, plastic[after - 1 : after + 1], stress[after - 1 : after + 1])
    return np.insert(plastic, after, OFFSET_STRAIN), np.insert(stress, after, proof), after


def _furthest(strain: Array, stress: Array, start: tuple[float, float], allowed: Array) -> int:
    """The last allowed point to which a line from `start` stays within the tolerance of all before it."""
    ahead = strain > start[0]
    run = np.where(ahead, strain - start[0], 1.0)
    least = np.maximum.accumulate(np.where(ahead, ((1 - _TOLERANCE) * stress - start[1]) / run, -np.inf))
    most = np.minimum.accumulate(np.where(ahead, ((1 + _TOLERANCE) * stress - start[1]) / run, np.inf))
    slopes = (stress - start[1]) / run
    fitting = np.flatnonzero(allowed & (least <= slopes) & (slopes <= most))
    return int(fitting[-1] if fitting.size else allowed.argmax())


def shortest_table(plastic: Array, stress: Array, young: float) -> Table:
    """Chords that are each as long as 0.5 % allows. They keep the 0.2 % proof stress and the last point exactly."""
    plastic, stress, proof = _with_proof_point(plastic, stress)
    strain = plastic + stress / young
    straight = (stress > 0) & (young * strain <= (1 + _TOLERANCE) * stress)
    at = int(np.flatnonzero(straight[:proof]).max(initial=np.argmax(stress > 0)))
    table = [(0.0, float(stress[at]))]
    for end in (proof, len(stress) - 1):
        while at < end and plastic[end] > table[-1][0]:
            (reached, flow), rest = table[-1], slice(at + 1, end + 1)
            at += 1 + _furthest(strain[rest], stress[rest], (reached + flow / young, flow), plastic[rest] > reached)
            table.append((float(plastic[at]), float(stress[at])))
    return tuple(table)


def _to_necking(flow: Callable[[Array], Array], young: float) -> Table:
    plastic = np.union1d(_PLASTIC_STRAINS, [OFFSET_STRAIN])
    stress = flow(plastic)
    # A curve that hardly hardens necks at once, but must still reach its proof stress.
    end = max(necking(plastic + stress / young, stress), int(np.searchsorted(plastic, OFFSET_STRAIN))) + 1
    return shortest_table(plastic[:end], stress[:end], young)


@lru_cache(maxsize=64)
def ramberg_osgood_table(young: float, proof: float, exponent: float) -> Table:
    return _to_necking(lambda plastic: proof * (plastic / OFFSET_STRAIN) ** (1 / exponent), young)


@lru_cache(maxsize=64)
def voce_table(young: float, first: float, saturation: float, rate: float) -> Table:
    return _to_necking(lambda plastic: first - (saturation - first) * np.expm1(-rate * plastic), young)


def true_end(young: float, strength: float, final_strain: float) -> tuple[float, float]:
    """The plastic strain and the true stress at which the engineering curve has this strength and total strain."""
    stress = strength * (1 + final_strain)
    return math.log1p(final_strain) - stress / young, stress


@lru_cache(maxsize=64)
def datasheet_table(young: float, proof: float, strength: float, final_strain: float) -> Table:
    """Ludwik's curve σ₀ + K·pⁿ through the proof stress and the end, with the n that makes it neck just there.

    If that needs a negative σ₀, it is the pure power law: the bar breaks while its load still rises.
    """
    last, top = true_end(young, strength, final_strain)

    def factor(n: float) -> float:
        return float((top - proof) / (last**n - OFFSET_STRAIN**n))

    def spare_slope(n: float) -> float:
        return float(n * factor(n) * last ** (n - 1) * (1 - top / young) - top)

    n = math.log(top / proof) / math.log(last / OFFSET_STRAIN)
    if spare_slope(n) < 0:
        n = scipy.optimize.brentq(spare_slope, n, 2.0) if spare_slope(2.0) > 0 else 2.0
    plastic = np.union1d(_PLASTIC_STRAINS[last > _PLASTIC_STRAINS], [OFFSET_STRAIN, last])
    stress = proof + factor(n) * (plastic**n - OFFSET_STRAIN**n)
    stress[0] = stress[0] if stress[0] > 1e-9 * proof else 0.0
    return shortest_table(plastic, stress, young)
