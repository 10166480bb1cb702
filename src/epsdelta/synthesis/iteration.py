"""Value iteration from below, in which every iterate is a bound that its policy achieves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epsdelta.geometry import Array, Indices
from epsdelta.parallel import run_ranges
from epsdelta.progress import Reporter
from epsdelta.synthesis import loops
from epsdelta.synthesis.operator import Operator
from epsdelta.synthesis.product import Outlook, Product
from epsdelta.synthesis.values import Convergence

# Every step costs a little. Then values that their policy supports are a proof, since waiting forever
# cannot support them. In a cycle the cost is large enough to steer the policy to the quicker of two ways.
STEP_COST = 1e-11
_CYCLE_STEP_COST = 1e-9
_MOST_EVALUATIONS_PER_SEARCH = 8


@dataclass(frozen=True)
class Stopping:
    """A cycle is iterated until no value gains more than ``tolerance``. Stopping early is safe."""

    tolerance: float = 1e-6
    most_iterations: int = 20_000
    most_work: int = 4_000_000_000


class Iteration:
    """Raises ``values`` in place, one component of the automaton at a time."""

    def __init__(self, product: Product, operator: Operator, stopping: Stopping, report: Reporter) -> None:
        self._product, self._operator, self._stopping, self._report = product, operator, stopping, report
        self._iterations, self._residual, self._work, self._sweeps = 0, 0.0, 0, 0

    @property
    def convergence(self) -> Convergence:
        return Convergence(self._iterations, self._residual, self._work)

    def solve(self, states: list[int], cyclic: bool, values: Mapping[int, Array]) -> dict[int, Indices]:
        """Solve one component, and return its policies, with -1 where a value did not rise."""
        outlooks = {state: self._product.outlook(state) for state in states}
        policies = {state: np.full(self._product.cell_count, -1, dtype=np.int32) for state in states}
        cost = _CYCLE_STEP_COST if cyclic else STEP_COST

        def sweep(search: bool) -> float:
            gain = max(
                self.update(state, outlooks[state], values, policies[state], search, cost) for state in states
            )
            self._sweeps += 1
            self._report(self._sweeps, gain)
            return gain

        first_sweep, most_work = self._sweeps, self._work + self._stopping.most_work
        evaluations = min(self._operator.search_cost - 1, _MOST_EVALUATIONS_PER_SEARCH)
        residual = sweep(search=True)
        while (
            cyclic
            and residual > self._stopping.tolerance
            and self._sweeps - first_sweep < self._stopping.most_iterations
            and self._work < most_work
        ):
            # Following the policy is cheaper than searching, and near the end it gains as much.
            for _ in range(evaluations):
                if sweep(search=False) <= self._stopping.tolerance:
                    break
            residual = sweep(search=True)
        self._iterations = max(self._iterations, self._sweeps - first_sweep)
        self._residual = max(self._residual, residual if cyclic else 0.0)
        return policies

    def update(
        self,
        state: int,
        outlook: Outlook,
        values: Mapping[int, Array],
        policy: Indices,
        search: bool,
        cost: float,
    ) -> float:
        """One Bellman sweep over the cells for one automaton state. Returns the greatest gain."""
        next_values, gains = self._product.next_values(outlook, values), [0.0]
        for offered, actions in self._operator.offers(next_values, None if search else np.maximum(policy, 0)):

            def keep(start: int, stop: int, offered: Array = offered, actions: Indices = actions) -> None:
                gains.append(loops.keep_better(values[state], policy, offered, actions, cost, start, stop))

            run_ranges(keep, len(policy), len(policy))
        self._work += len(policy) * len(self._operator.terms) * (self._operator.search_cost if search else 1)
        return max(gains)
