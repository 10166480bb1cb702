"""How large a formula and its automaton may be."""

from epsdelta.errors import ProblemError

MAX_LENGTH = 20_000
# These two also keep the recursions over formulas and diagrams well inside Python's stack.
MAX_DEPTH = 128
MAX_PROPOSITIONS = 128
MAX_HORIZON = 10_000
MAX_STATES = 50_000
MAX_STEPS = 2_000_000


def automaton_too_large(excess: str) -> ProblemError:
    return ProblemError(
        f"the formula's automaton is too large: {excess}. Shorten nested time bounds, or fix the order "
        "of the goals: `F a & F b & ...` doubles the states with each goal, `F(a & F(b & ...))` adds one."
    )


class Budget:
    """Counts the steps of a translation, so that a refusal comes quickly and alike on every machine."""

    def __init__(self) -> None:
        self._left = MAX_STEPS

    def spend(self, steps: int) -> None:
        self._left -= steps
        if self._left < 0:
            raise automaton_too_large(f"building it takes more than the limit of {MAX_STEPS:,} steps")
