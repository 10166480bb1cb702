"""The automaton, run on the true states."""

import numpy as np
from numpy.typing import ArrayLike

from epsdelta.errors import ProblemError
from epsdelta.geometry import Array, Indices, Region
from epsdelta.logic.automaton import ACCEPT, REJECT, Automaton
from epsdelta.problem import Problem
from epsdelta.record import regions_of


class Monitor:
    def __init__(self, problem: Problem, automaton: Automaton) -> None:
        self._system, self._automaton = problem.model, automaton
        # Over the states, as the labels have them: H (C x) may round otherwise than (H C) x.
        self._regions = [
            Region(tuple(part.preimage(problem.model.C) for part in region.parts))
            for region in regions_of(problem, automaton)
        ]

    def start(self, states: Array) -> Indices:
        """The automaton's states after the letters at t = 0."""
        return self.advance(np.full(len(states), self._automaton.initial), states, first=True)

    def advance(self, progress: Indices, states: Array, first: bool = False) -> Indices:
        """Read the letter of each state. Leaving the state constraints before acceptance is rejection."""
        letters = np.empty((len(states), len(self._regions)), dtype=bool)
        for column, region in enumerate(self._regions):
            letters[:, column] = region.contains(states)
        successors = self._automaton.step(progress, letters)
        if self._system.states is not None:
            left = ~self._system.states.contains(states)
            successors[left if first else left & (progress != ACCEPT)] = REJECT
        return successors


def as_states(given: ArrayLike, order: int) -> tuple[Array, bool]:
    """A user's state or batch of states as rows, and whether it was a single state."""
    try:
        states = np.asarray(given)
        if states.dtype.kind not in "fiu":
            raise ValueError
    except ValueError:
        raise ProblemError("A state must be an array of real numbers.") from None
    if states.ndim == 0 and order == 1:
        states = states[None]
    if states.ndim not in (1, 2) or states.shape[-1] != order:
        raise ProblemError(
            f"A state has the shape ({order},), and a batch (k, {order}), but not {states.shape}."
        )
    if not np.isfinite(states).all():
        raise ProblemError("A state must be finite, but this one holds NaN or infinity.")
    return np.array(states, dtype=float, ndmin=2), states.ndim == 1
