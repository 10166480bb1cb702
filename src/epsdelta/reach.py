"""Boxes around where a system can go. They guide choices and explanations, and prove nothing."""

from collections.abc import Iterator

import numpy as np

from epsdelta.geometry import Array, Box
from epsdelta.model import LinearSystem


def reach_boxes(system: LinearSystem, points: Array, deviations: float, view: Array) -> Iterator[Box]:
    """For t = 0, 1, ...: a box around ``view @ x`` for all that any input reaches from ``points`` up to t.

    It allows for that many ``deviations`` of noise, and ends if the numbers overflow.
    """
    spread, variance, power = np.zeros(len(view)), np.zeros(len(view)), view
    lower, upper = np.full(len(view), np.inf), np.full(len(view), -np.inf)
    while max(np.abs(points).max(), np.abs(power).max()) < 1e100:
        margin, seen = spread + deviations * np.sqrt(variance), points @ view.T
        lower, upper = (
            np.minimum(lower, seen.min(axis=0) - margin),
            np.maximum(upper, seen.max(axis=0) + margin),
        )
        yield Box(lower, upper)
        points = system.mean(points, system.inputs.centre)
        spread = spread + np.abs(power @ system.B) @ system.inputs.half_widths
        variance = variance + np.sum((power @ system.Bw) ** 2, axis=1)
        power = power @ system.A


def reach_box(system: LinearSystem, points: Array, steps: int, deviations: float, view: Array) -> Box:
    boxes = reach_boxes(system, points, deviations, view)
    return [box for _, box in zip(range(steps + 1), boxes, strict=False)][-1]
