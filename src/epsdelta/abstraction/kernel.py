"""The transition kernel along one axis: from values on cells to expected values at given means.

Arrays of values have one more cell at each end of each axis, which reaches to infinity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from epsdelta.abstraction.dynamics import TAIL
from epsdelta.geometry import Array, Indices
from epsdelta.parallel import run_all

# Trapezoid step in deviations. By Poisson summation the relative error is 2 exp(-pi^2 / (2 * 0.4^2)) < 1e-13.
_QUADRATURE_STEP = 0.4
_LEAST_BLOCK_ROWS = 32
_COLUMNS_PER_TASK = 4096


def interval_masses(means: Array, breaks: Array, deviation: float) -> Array:
    """For each mean, the Gaussian's mass between each pair of consecutive ``breaks``."""
    offsets = breaks - means[:, None]
    return np.diff(ndtr(offsets / deviation) if deviation > 0 else (offsets > 0).astype(float), axis=1)


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def running_min(values: Array, axis: int, width: int) -> Array:
    """The least of each ``width`` consecutive entries, in about log2(width) passes."""
    covered = 1
    while covered < width:
        step, length = min(covered, width - covered), values.shape[axis]
        values = np.minimum(values[along(axis, 0, length - step)], values[along(axis, step, length)])
        covered += step
    return values


class Pieces:
    """The step function that takes, at each position, the least value of a cell within ``radius``.

    A position m lies in piece ``floor(m - radius) + floor(m + radius) + 2``, each floor kept in [-1, cells].
    """

    def __init__(self, cells: int, radius: float) -> None:
        edges = np.arange(cells + 1.0)
        if radius == 0:
            self.breaks = np.concatenate([[-np.inf], edges, [np.inf]])
            self._windows = None
            return
        breaks = np.concatenate([edges - radius, edges + radius])
        order = np.argsort(breaks, kind="stable")
        self.breaks = np.concatenate([[-np.inf], breaks[order], [np.inf]])
        first = np.concatenate([[0], np.cumsum(order > cells)])
        last = np.concatenate([[0], np.cumsum(order <= cells)])
        # Two windows of one width cover each piece's cells. Those cut short at an end repeat the end cell.
        self._width = max(1, int((last - first).max()))
        self._padded = np.clip(np.arange(1 - self._width, cells + 1 + self._width), 0, cells + 1)
        starts = np.where(first == 0, np.minimum(last + 1 - self._width, 0), first)
        ends = np.maximum(last + 1 - self._width, starts)
        self._windows = starts + self._width - 1, ends + self._width - 1

    def erode(self, values: Array, axis: int) -> Array:
        if self._windows is None:
            return values
        least = running_min(values.take(self._padded, axis), axis, self._width)
        return np.minimum(least.take(self._windows[0], axis), least.take(self._windows[1], axis))


@dataclass(frozen=True, eq=False)
class BandedMatrix:
    """A non-negative matrix, as dense blocks of rows. What is left out of the band lowers a product."""

    rows: int
    blocks: list[tuple[slice, slice, Array]]

    @classmethod
    def build(cls, first: Indices, stop: Indices, entries: Callable[[slice, slice], Array]) -> "BandedMatrix":
        """Row i holds at least the columns from ``first[i]`` up to ``stop[i]``."""
        rows, band = len(first), int((stop - first).max())
        rows_per_band = rows * band / max(1, int(stop[-1] - first[0]))
        height = min(max(_LEAST_BLOCK_ROWS, int(rows_per_band / 2)), 8 * _LEAST_BLOCK_ROWS)
        blocks = []
        for start in range(0, rows, height):
            chosen = slice(start, min(start + height, rows))
            columns = slice(int(first[start]), int(stop[chosen.stop - 1]))
            blocks.append((chosen, columns, entries(chosen, columns)))
        return cls(rows, blocks)

    def apply(self, values: Array, axis: int) -> Array:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        source = values.reshape(math.prod(before), -1, math.prod(after))
        product = np.empty((len(source), self.rows, source.shape[2]))

        def multiply(task: tuple[tuple[slice, slice, Array], slice]) -> None:
            (rows, columns, block), part = task
            if after:
                np.matmul(block, source[:, columns, part], out=product[:, rows, part])
            else:
                np.matmul(source[part, columns, 0], block.T, out=product[part, rows, 0])

        length = source.shape[2] if after else len(source)
        parts = [slice(start, start + _COLUMNS_PER_TASK) for start in range(0, length, _COLUMNS_PER_TASK)]
        run_all(
            multiply, [(block, part) for block in self.blocks for part in parts], source.size + product.size
        )
        return product.reshape(*before, self.rows, *after)


def gaussian_factors(nodes: Array, breaks: Array, deviation: float) -> list[BandedMatrix]:
    """Matrices that, applied in order, take values between ``breaks`` to expected values at ``nodes``.

    Wide noise is split into two halves, with a coarse lattice between them. That is a factorisation of low
    rank whose factors are still banded and non-negative.
    """
    half, step = deviation / math.sqrt(2), _QUADRATURE_STEP * deviation
    if step < 2 * (breaks[-2] - breaks[1]) / len(breaks) or step < 2 * (nodes[-1] - nodes[0]) / len(nodes):
        return [_mass_matrix(nodes, breaks, deviation)]
    middle = np.arange(nodes[0] - TAIL * half, nodes[-1] + TAIL * half + step, step)

    def weights(rows: slice, columns: slice) -> Array:
        distances = (middle[columns] - nodes[rows, None]) / half
        return np.exp(-(distances**2) / 2) * (step / half / math.sqrt(2 * math.pi))

    first = np.maximum(np.searchsorted(middle, nodes - TAIL * half) - 1, 0)
    stop = np.minimum(np.searchsorted(middle, nodes + TAIL * half) + 1, len(middle))
    return [_mass_matrix(middle, breaks, half), BandedMatrix.build(first, stop, weights)]


def _mass_matrix(means: Array, breaks: Array, deviation: float) -> BandedMatrix:
    first = np.searchsorted(breaks, means - TAIL * deviation, side="right") - 1
    stop = np.searchsorted(breaks, means + TAIL * deviation, side="right")

    def masses(rows: slice, columns: slice) -> Array:
        return interval_masses(means[rows], breaks[columns.start : columns.stop + 1], deviation)

    return BandedMatrix.build(first, stop, masses)
