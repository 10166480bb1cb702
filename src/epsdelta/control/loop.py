"""A batch of runs under control: the automaton, the choice of solution, and the status of each run."""

from collections.abc import Sequence

import numpy as np

from epsdelta.control.bounds import Bounds
from epsdelta.control.tracker import Tracker
from epsdelta.geometry import Array, Mask
from epsdelta.logic.automaton import FIRST_UNDECIDED
from epsdelta.record import Branch

# Indexed by the automaton's state once it has decided.
STATUS_NAMES = np.array(["satisfied", "violated", "running", "uncertified"])
RUNNING, UNCERTIFIED = 2, 3


class ControlLoop:
    """Starts from a batch of states at t = 0. ``inputs`` and ``status`` are those for the latest states."""

    def __init__(self, bounds: Bounds, branches: Sequence[Branch], states: Array) -> None:
        self._monitor, self._input_set = bounds.monitor, bounds.record.problem.model.inputs
        self._has_policy = bounds.record.automaton.state_count > FIRST_UNDECIDED
        best = np.argmax([bounds.lower(branch, states) for branch in branches], axis=0)
        self._trackers = [(Tracker(bounds, branches[k]), np.flatnonzero(best == k)) for k in np.unique(best)]
        self._progress = self._monitor.start(states)
        self._last_undecided = np.full(len(states), max(bounds.record.automaton.initial, FIRST_UNDECIDED))
        self._act(states)

    def advance(self, states: Array) -> None:
        self._progress = self._monitor.advance(self._progress, states)
        self._act(states)

    def keep(self, kept: Mask) -> None:
        """Drop all other runs from the batch, before the next ``advance``."""
        renumbered = np.cumsum(kept) - 1
        for tracker, runs in self._trackers:
            tracker.keep(kept[runs])
        self._trackers = [(tracker, renumbered[runs[kept[runs]]]) for tracker, runs in self._trackers]
        self._progress, self._last_undecided = self._progress[kept], self._last_undecided[kept]

    def _act(self, states: Array) -> None:
        # After the decision the last policy stays in force, which keeps a regulated plant regulated.
        undecided = self._progress >= FIRST_UNDECIDED
        self._last_undecided = np.where(undecided, self._progress, self._last_undecided)
        self.unclipped_inputs = np.empty((len(states), len(self._input_set.lower)))
        certified = np.ones(len(states), dtype=bool)
        if self._has_policy:
            with np.errstate(over="ignore", invalid="ignore"):  # a state far enough out overflows
                for tracker, runs in self._trackers:
                    self.unclipped_inputs[runs], certified[runs] = tracker.step(
                        states[runs], self._last_undecided[runs]
                    )
        else:
            self.unclipped_inputs[:] = self._input_set.centre
        self.inputs = self._input_set.clip(self.unclipped_inputs)
        self.status = np.where(undecided, UNCERTIFIED - certified, self._progress)
