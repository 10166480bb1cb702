"""From a formula to the minimal automaton of its good prefixes."""

from functools import lru_cache

import numpy as np

from epsdelta.logic.automaton import ACCEPT, REJECT, Automaton
from epsdelta.logic.diagrams import Diagrams
from epsdelta.logic.limits import MAX_STATES, automaton_too_large
from epsdelta.logic.minimisation import equivalence_classes
from epsdelta.logic.parser import parse_formula
from epsdelta.logic.progression import Progression


@lru_cache(maxsize=16)
def translate_formula(text: str) -> Automaton:
    """The minimal automaton that accepts a prefix exactly when every continuation satisfies the formula.

    It rejects as soon as no continuation does. Undecided states are numbered breadth first.
    """
    progression = Progression(parse_formula(text))
    transitions = _explore(progression)
    classes = equivalence_classes(progression.diagrams, transitions)
    representatives = {number: state for state, number in classes.items()}

    order = [ACCEPT, REJECT]
    numbers = {ACCEPT: ACCEPT, REJECT: REJECT}

    def final_number(state: int) -> int:
        if classes[state] not in numbers:
            numbers[classes[state]] = len(order)
            order.append(classes[state])
        return numbers[classes[state]]

    initial = final_number(progression.initial)
    diagrams, roots = Diagrams(), [~ACCEPT, ~REJECT]
    done: dict[int, int] = {}
    while len(roots) < len(order):
        diagram = transitions[representatives[order[len(roots)]]]
        roots.append(progression.diagrams.relabel(diagram, final_number, diagrams, done))
    return _pack(progression.names, initial, diagrams, roots)


def _explore(progression: Progression) -> dict[int, int]:
    transitions = {}
    pending, seen = [progression.initial], {progression.initial}
    for state in pending:
        transitions[state] = progression.successors(state)
        for target in progression.diagrams.leaves(transitions[state]):
            if target not in seen:
                seen.add(target)
                pending.append(target)
        if len(pending) > MAX_STATES:
            raise automaton_too_large(f"it has more than the limit of {MAX_STATES:,} states")
    return transitions


def _pack(names: tuple[str, ...], initial: int, diagrams: Diagrams, roots: list[int]) -> Automaton:
    propositions = tuple(sorted(names))
    columns = [propositions.index(name) for name in names]

    def node(diagram: int) -> int:
        return ~diagram if diagram < 0 else diagram + len(roots)

    rows = [(0, state, state) for state in range(len(roots))]
    rows += [(columns[level], node(low), node(high)) for level, low, high in diagrams.nodes]
    arrays = [
        np.array(values, dtype=np.int32) for values in (list(map(node, roots)), *zip(*rows, strict=True))
    ]
    for array in arrays:
        array.setflags(write=False)  # the cache hands the same automaton to every caller
    return Automaton(propositions, initial, *arrays)
