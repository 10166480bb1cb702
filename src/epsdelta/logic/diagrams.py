"""Reduced, ordered decision diagrams with integers at their leaves.

A diagram is an integer: the index of a node, or ``~value`` for a leaf. Equal functions are equal integers.
"""

from collections.abc import Callable


class Diagrams:
    """A store of shared nodes ``(level, low, high)``. Levels increase towards the leaves."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, int, int]] = []
        self._indices: dict[tuple[int, int, int], int] = {}

    def branch(self, level: int, low: int, high: int) -> int:
        """The diagram that is ``high`` where the level's proposition holds, and ``low`` elsewhere."""
        if low == high:
            return low
        node = (level, low, high)
        index = self._indices.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def split(self, one: int, other: int) -> tuple[int, int, int, int, int]:
        """The first level that either diagram tests, then the low and high side of each at that level."""
        if one < 0 or (other >= 0 and self.nodes[other][0] < self.nodes[one][0]):
            level, low, high = self.nodes[other]
            return level, one, one, low, high
        level, low, high = self.nodes[one]
        if other < 0 or self.nodes[other][0] > level:
            return level, low, high, other, other
        return level, low, high, self.nodes[other][1], self.nodes[other][2]

    def relabel(
        self, diagram: int, label: Callable[[int], int], into: "Diagrams", done: dict[int, int]
    ) -> int:
        """The diagram, in the store ``into``, with ``label`` applied to its leaves. ``done`` is the memo."""
        if diagram < 0:
            return ~label(~diagram)
        if diagram not in done:
            level, low, high = self.nodes[diagram]
            low, high = self.relabel(low, label, into, done), self.relabel(high, label, into, done)
            done[diagram] = into.branch(level, low, high)
        return done[diagram]

    def below(self, diagram: int) -> list[int]:
        """The diagram and all nodes and leaves under it, breadth first."""
        found, seen = [diagram], {diagram}
        for current in found:
            if current >= 0:
                for child in self.nodes[current][1:]:
                    if child not in seen:
                        seen.add(child)
                        found.append(child)
        return found

    def leaves(self, diagram: int) -> list[int]:
        return [~part for part in self.below(diagram) if part < 0]
