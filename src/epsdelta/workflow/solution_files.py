"""The stage files of a solution, ``None`` where it is infeasible. The grid gives the arrays coordinates."""

from dataclasses import dataclass

from epsdelta.abstraction.grid import Grid
from epsdelta.abstraction.model import Abstraction
from epsdelta.synthesis.values import Ceiling, Strategy


@dataclass(frozen=True)
class AbstractionFile:
    grid: Grid
    abstraction: Abstraction | None


@dataclass(frozen=True)
class StrategyFile:
    grid: Grid
    strategy: Strategy | None


@dataclass(frozen=True)
class CeilingFile:
    """There is no ceiling where the search chose a reduction."""

    grid: Grid
    ceiling: Ceiling | None
