"""Following a load path step by step, and cutting the steps that fail."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from uqengine.mechanics.loads import Leg
from uqengine.mechanics.scheme import Outcome, Scheme, Step
from uqkernels.arrays import Array

_HALVINGS = 4


class Stepper:
    """The macroscopic state of a scheme under mixed control. If `scaled`, every step repeats the elastic response."""

    def __init__(self, scheme: Scheme, held: Array, scaled: bool = False) -> None:
        self.scheme, self._scaled = scheme, scaled
        self.free = scipy.linalg.null_space(held) if len(held) else np.eye(6)
        self.strain, self.stress, self._target = np.zeros(6), np.zeros(6), np.zeros(6)
        self.iterations = 0
        self.initial_response: Outcome | None = None

    def _solve(self, step: Step, plastic: bool) -> Outcome:
        outcome = self.scheme.solve(step, plastic)
        self.iterations += outcome.iterations
        return outcome

    def follow(self, legs: list[Leg]) -> Iterator[None]:
        """Yields after each step, and ends early at one that fails."""
        for leg in legs:
            if not (np.any(leg.strain) or np.any(leg.stress)):
                yield from [None] * leg.steps
                continue
            # A leg may unload, so it starts from its own elastic response.
            strain, stress = leg.strain / leg.steps, leg.stress / leg.steps
            self.scheme.scale_guess(0)
            elastic = self._solve(Step(self.free, strain, stress, np.zeros(6)), plastic=False)
            if not elastic.converged:
                return
            self.initial_response = self.initial_response or elastic
            guess = elastic.strain
            for _ in range(leg.steps):
                if self._scaled:
                    self.strain, self.stress = self.strain + elastic.strain, self.stress + elastic.stress
                elif (taken := self._advance(guess, strain, stress, _HALVINGS)) is not None:
                    guess = taken
                else:
                    return
                yield

    def _advance(self, guess: Array, strain: Array, stress: Array, halvings: int) -> Array | None:
        """Takes one step, in halves if it must. Returns the guess for a further one, or None."""
        outcome = self._solve(Step(self.free, guess, self._target + stress, self.stress), plastic=True)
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
