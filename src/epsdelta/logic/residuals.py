"""What is left of a formula after a prefix: alternatives, each a set of obligations.

Obligations that others imply are dropped and adjoining windows are joined. That is not needed for
correctness, but it keeps the residuals about as few as the states of the minimal automaton.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from epsdelta.logic.limits import Budget

SATISFIED, VIOLATED = 0, 1
UNGUARDED = -1
# Residuals take most of the memory, so they weigh more than other steps.
_STEPS_PER_RESIDUAL = 10


class Obligation(NamedTuple):
    """``guard U[first,last] goal`` if ``exists``, and otherwise its dual, the release.

    ``guard`` and ``goal`` number subformulas. With ``UNGUARDED`` these are ``F`` and ``G``.
    """

    exists: bool
    guard: int
    goal: int
    first: int
    last: float

    def during(self, first: int, last: float, exists: bool) -> "Obligation":
        # `F[n,n]` and `G[n,n]` are the same, so they get one form.
        exists = exists or (first == last and self.guard == UNGUARDED)
        return Obligation(exists, self.guard, self.goal, first, last)

    def acts_as(self, exists: bool) -> bool:
        return self.exists == exists or (self.first == self.last and self.guard == UNGUARDED)


Alternative = frozenset[Obligation]


class Residuals:
    """Numbers the residuals, from ``SATISFIED`` and ``VIOLATED``, and combines them."""

    def __init__(self, temporal: dict[int, Obligation], budget: Budget) -> None:
        self._temporal = temporal
        self._budget = budget
        self.alternatives: list[frozenset[Alternative]] = [frozenset([frozenset()]), frozenset()]
        self._numbers = {alternatives: number for number, alternatives in enumerate(self.alternatives)}

    def single(self, obligation: Obligation) -> int:
        return self._number([frozenset([obligation])])

    def both(self, one: int, other: int) -> int:
        products = {
            self._conjoin(left, right)
            for left in self.alternatives[one]
            for right in self.alternatives[other]
        }
        return self._number(self._weakest(products))

    def either(self, one: int, other: int) -> int:
        return self._number(self._weakest(self.alternatives[one] | self.alternatives[other]))

    def _number(self, alternatives: Iterable[Alternative]) -> int:
        key = frozenset(alternatives)
        number = self._numbers.setdefault(key, len(self.alternatives))
        if number == len(self.alternatives):
            self._budget.spend(_STEPS_PER_RESIDUAL)
            self.alternatives.append(key)
        return number

    def _conjoin(self, left: Alternative, right: Alternative) -> Alternative:
        self._budget.spend(1 + (len(left) + len(right)) // 4)
        if {obligation.goal for obligation in left}.isdisjoint([obligation.goal for obligation in right]):
            return left | right
        self._budget.spend((len(left) + len(right)) ** 2 // 8)
        kept: list[Obligation] = []
        for new in _join_windows(left | right, exists=False):
            if not any(self._implies(old, new) for old in kept):
                kept = [old for old in kept if not self._implies(new, old)] + [new]
        return frozenset(kept)

    def _weakest(self, alternatives: set[Alternative] | frozenset[Alternative]) -> list[Alternative]:
        if len(alternatives) == 1:
            return list(alternatives)
        lone = [obligation for group in alternatives if len(group) == 1 for obligation in group]
        candidates = [frozenset([obligation]) for obligation in _join_windows(lone, exists=True)]
        candidates += [group for group in alternatives if len(group) != 1]
        self._budget.spend(len(candidates) * sum(map(len, candidates)) // 2)
        kept: list[Alternative] = []
        for new in candidates:
            if not any(self._entails(new, old) for old in kept):
                kept = [old for old in kept if not self._entails(old, new)] + [new]
        return kept

    def _entails(self, strong: Alternative, weak: Alternative) -> bool:
        for wanted in weak - strong:
            for given in strong:
                if self._implies(given, wanted):
                    break
            else:
                return False
        return True

    def _implies(self, strong: Obligation, weak: Obligation) -> bool:
        while (strong.guard, strong.goal) != (weak.guard, weak.goal):
            # An until that may end now follows from its goal.
            if not (weak.exists and weak.first == 0 and weak.goal in self._temporal):
                return False
            weak = self._temporal[weak.goal]
        if strong.exists:
            return weak.exists and weak.first <= strong.first and strong.last <= weak.last
        if weak.exists:
            return weak.guard == UNGUARDED and max(strong.first, weak.first) <= min(strong.last, weak.last)
        return strong.first <= weak.first and weak.last <= strong.last


def _join_windows(obligations: Iterable[Obligation], exists: bool) -> list[Obligation]:
    """Join adjoining windows: of the untils in a disjunction, or of the releases in a conjunction."""
    others: list[Obligation] = []
    families: dict[tuple[int, int], list[Obligation]] = defaultdict(list)
    for obligation in sorted(obligations, key=lambda obligation: obligation.first):
        if not obligation.acts_as(exists):
            others.append(obligation)
            continue
        family = families[obligation.guard, obligation.goal]
        reach = family[-1].last if family else -math.inf
        if obligation.first <= reach + 1:
            family[-1] = obligation.during(family[-1].first, max(reach, obligation.last), exists)
        else:
            family.append(obligation)
    return others + [obligation for family in families.values() for obligation in family]
