"""Merge the states of an automaton that have the same good prefixes."""

from collections import defaultdict

from epsdelta.logic.automaton import ACCEPT, REJECT
from epsdelta.logic.diagrams import Diagrams
from epsdelta.logic.residuals import SATISFIED

_UNDECIDED = 2


def equivalence_classes(diagrams: Diagrams, transitions: dict[int, int]) -> dict[int, int]:
    """A class for each state: ``ACCEPT``, ``REJECT``, or a higher number.

    ``transitions`` gives each state's diagram of successors. As in Hopcroft's algorithm, the largest part
    of a class that splits keeps its number, so a chain of n states costs n steps and not n squared.
    """
    successors = {state: diagrams.leaves(diagram) for state, diagram in transitions.items()}
    predecessors = defaultdict(list)
    for state, targets in successors.items():
        for target in targets:
            predecessors[target].append(state)
    certain = _attracted(predecessors, {state: len(targets) for state, targets in successors.items()})
    possible = _attracted(predecessors, dict.fromkeys(successors, 1))
    undecided = possible - certain
    classes = dict.fromkeys(transitions, REJECT) | dict.fromkeys(certain, ACCEPT)
    classes |= dict.fromkeys(undecided, _UNDECIDED)

    members = {_UNDECIDED: set(undecided)}
    stale = undecided
    while stale:
        moved: list[int] = []
        for number, parts in _group_by_successors(diagrams, transitions, classes, stale).items():
            for part in _split_off(members[number], parts):
                fresh = _UNDECIDED + len(members)
                members[fresh] = part
                classes.update(dict.fromkeys(part, fresh))
                moved.extend(part)
        stale = {source for state in moved for source in predecessors[state] if source in undecided}
    return classes


def _attracted(predecessors: dict[int, list[int]], needed: dict[int, int]) -> set[int]:
    """``SATISFIED``, and every state with as many successors in this set as it needs."""
    found = [SATISFIED]
    for state in found:
        for source in predecessors[state]:
            needed[source] -= 1
            if needed[source] == 0 and source != SATISFIED:
                found.append(source)
    return set(found)


def _group_by_successors(
    diagrams: Diagrams, transitions: dict[int, int], classes: dict[int, int], states: set[int]
) -> dict[int, list[set[int]]]:
    """For each class, its given states in groups that move to the same class on every letter."""
    signatures = Diagrams()
    done: dict[int, int] = {}
    groups: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for state in states:
        signature = diagrams.relabel(transitions[state], classes.__getitem__, signatures, done)
        groups[classes[state]][signature].add(state)
    return {number: list(parts.values()) for number, parts in groups.items()}


def _split_off(members: set[int], parts: list[set[int]]) -> list[set[int]]:
    """Leave the largest of the parts and the rest in ``members``, and return the others."""
    members.difference_update(*parts)
    parts.sort(key=len)
    if len(parts[-1]) > len(members):
        rest = set(members)
        members.clear()
        members.update(parts.pop())
        return [*parts, rest] if rest else parts
    return parts
