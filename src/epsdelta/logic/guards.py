"""Short, readable conditions for the edges of an automaton."""

from collections.abc import Iterator

from epsdelta.logic.diagrams import Diagrams
from epsdelta.logic.tokens import written_name

_FALSE, _TRUE = ~0, ~1
_MAX_LENGTH = 240
_MAX_NODES = 64
_NAMES_IN_SUMMARY = 6


class Guards:
    """Describes the paths of an automaton's diagram, whose first ``leaf_count`` nodes are states."""

    def __init__(self, names: tuple[str, ...], nodes: list[tuple[int, int, int]], leaf_count: int) -> None:
        self._names = [written_name(name) for name in names]
        self._nodes = nodes
        self._leaf_count = leaf_count
        self._store = Diagrams()
        self._conditions: dict[int, dict[int, int]] = {}
        self._texts: dict[int, tuple[str, str] | None] = {}

    def from_node(self, node: int) -> Iterator[tuple[int, str]]:
        """Each state that the node leads to, and on which letters."""
        for target, condition in sorted(self._by_target(node).items()):
            yield target, self._describe(condition)

    def _by_target(self, node: int) -> dict[int, int]:
        if node < self._leaf_count:
            return {node: _TRUE}
        if node not in self._conditions:
            tested, low, high = self._nodes[node]
            without, given = self._by_target(low), self._by_target(high)
            self._conditions[node] = {
                target: self._store.branch(tested, without.get(target, _FALSE), given.get(target, _FALSE))
                for target in without | given
            }
        return self._conditions[node]

    def _describe(self, condition: int) -> str:
        if condition == _TRUE:
            return "true"
        nodes = [part for part in self._store.below(condition) if part >= 0]
        if len(nodes) <= _MAX_NODES and (expression := self._expression(condition)):
            return expression[1]
        names = [self._names[index] for index in sorted({self._store.nodes[node][0] for node in nodes})]
        more = f" and {len(names) - _NAMES_IN_SUMMARY} more" if len(names) > _NAMES_IN_SUMMARY else ""
        return f"a condition on {', '.join(names[:_NAMES_IN_SUMMARY])}{more}"

    def _expression(self, condition: int) -> tuple[str, str] | None:
        """The outermost operator and the text of a condition, or ``None`` if that is too long."""
        if condition not in self._texts:
            tested, low, high = self._store.nodes[condition]
            if low < 0 and high < 0:
                self._texts[condition] = "", ("" if high == _TRUE else "!") + self._names[tested]
            else:
                self._texts[condition] = self._join(*self._factor(condition))
        return self._texts[condition]

    def _join(self, operator: str, operands: tuple[int, int]) -> tuple[str, str] | None:
        texts = []
        for operand in operands:
            expression = self._expression(operand)
            if expression is None:
                return None
            texts.append(expression[1] if expression[0] in ("", operator) else f"({expression[1]})")
        text = f" {operator} ".join(texts)
        return (operator, text) if len(text) <= _MAX_LENGTH else None

    def _factor(self, condition: int) -> tuple[str, tuple[int, int]]:
        """Split at a node that every path to true, or to false, passes; failing that, at the first test."""
        for node in self._store.below(condition)[1:]:
            if node >= 0:
                without, given = (self._replace(condition, node, leaf) for leaf in (_FALSE, _TRUE))
                if without == _FALSE:
                    return "&", (given, node)
                if given == _TRUE:
                    return "|", (without, node)
        tested, low, high = self._store.nodes[condition]
        return "|", (self._store.branch(tested, _FALSE, high), self._store.branch(tested, low, _FALSE))

    def _replace(self, condition: int, node: int, leaf: int) -> int:
        return self._store.relabel(condition, lambda value: value, self._store, {node: leaf})
