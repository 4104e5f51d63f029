"""Following a load path step by step, and cutting the steps that fail."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from uqengine.mechanics.problem.loads import Leg
from uqengine.mechanics.solver.scheme import Outcome, Scheme, Step
from uqkernels.arrays import Array

_HALVINGS = 4


class Stepper:
    """The macroscopic state of a scheme under mixed control. If `scaled`, every step repeats the elastic response."""

    def __init__(self, scheme: Scheme, held: Array, scaled: bool = False) -> None:
        self.scheme, self._scaled = scheme, scaled
        self.free = scipy.linalg.null_space(held) if len(held) else np.eye(6)
        self.strain, self.stress, self._target = np.zeros(6), np.zeros(6), np.zeros(6)
        self.iterations, self.error = 0, 0.0
        self.initial_response: Outcome | None = None
        self.has_load_path = True
        self.void_share = 0.0
        """The most that the stand-ins for voids carry: while the response is elastic, or at the first leg's end."""

    def follow(self, legs: list[Leg]) -> Iterator[None]:
        """Yields after each step, and ends early at one that fails."""
        for leg in legs:
            if not (np.any(leg.strain) or np.any(leg.stress)):
                yield from [None] * leg.steps
                continue
            # A leg may unload, so it starts from its own elastic response.
            strain, stress = leg.strain / leg.steps, leg.stress / leg.steps
            elastic = self.scheme.solve_elastic(self.free, strain, stress)
            self._count(elastic)
            self.has_load_path &= not elastic.is_idle
            if not elastic.converged:
                return
            self._note_void_share(elastic.strain, elastic.strain, elastic.stress)
            is_first, self.initial_response = self.initial_response is None, self.initial_response or elastic
            guess, is_linear = elastic.strain, self._scaled or elastic.is_idle
            for _ in range(leg.steps):
                if is_linear:
                    self.strain, self.stress = self.strain + elastic.strain, self.stress + elastic.stress
                elif (taken := self._advance(guess, strain, stress, _HALVINGS)) is not None:
                    guess = taken
                else:
                    return
                yield
            if is_first and not is_linear:
                self._note_void_share(guess, self.strain, self.stress)

    def _count(self, outcome: Outcome) -> None:
        self.iterations, self.error = self.iterations + outcome.iterations, max(self.error, outcome.error)

    def _note_void_share(self, change: Array, strain: Array, stress: Array) -> None:
        """The stand-ins stay linear, so their work over the last `change` scales up to that over the whole strain."""
        if (work := strain @ stress) > 0 and (ahead := change @ stress) > 0:
            self.void_share = max(self.void_share, self.scheme.void_work(change) * work / ahead**2)

    def _advance(self, guess: Array, strain: Array, stress: Array, halvings: int) -> Array | None:
        """Takes one step, in halves if it must. Returns the guess for a further one, or None."""
        outcome = self.scheme.solve(Step(self.free, guess, self._target + stress, self.stress), plastic=True)
        self._count(outcome)
        if outcome.converged:
            self.strain, self.stress = self.strain + outcome.strain, outcome.stress
            self._target = self._target + stress
            return outcome.strain
        if not halvings:
            return None
        self.scheme.scale_guess(0)
        first = self._advance(strain / 2, strain / 2, stress / 2, halvings - 1)
        second = None if first is None else self._advance(first, strain / 2, stress / 2, halvings - 1)
        self.scheme.scale_guess(2)
        return None if second is None else 2 * second
