"""Automatic settings: a deterministic search over reductions, extents, grids and relations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epsdelta.abstraction.dynamics import cell_dynamics
from epsdelta.abstraction.grid import lay_grid, per_axis
from epsdelta.abstraction.model import input_counts
from epsdelta.abstraction.relation import Reduction, compose_relations, gridded_system
from epsdelta.control.bounds import Bounds
from epsdelta.errors import InfeasibleError
from epsdelta.geometry import Array, Box
from epsdelta.logic.automaton import ACCEPT, FIRST_UNDECIDED, Automaton
from epsdelta.pipeline import extent as extents
from epsdelta.pipeline.alignment import aligned_grid, extent_for_size, region_edges, snapped
from epsdelta.pipeline.limits import most_cells
from epsdelta.pipeline.stages import reduce_problem, solve_below, with_ceiling
from epsdelta.problem import Problem, with_settings
from epsdelta.progress import logger
from epsdelta.record import (
    BUDGET_REACHED,
    GRID_GIVEN,
    STALLED,
    TARGET_MET,
    Attempt,
    Choice,
    Record,
    regions_of,
)
from epsdelta.settings import GridSettings, ReductionSettings, RelationRequest
from epsdelta.synthesis.product import Product

_ReductionChoice = ReductionSettings | Literal["none"]

_FIRST_CELLS = {1: 512, 2: 8192}
_FIRST_CELLS_BEYOND = 32768
# Cell updates that one grid may cost, for each cell of ``refinement.max_cells``.
_WORK_PER_BUDGET_CELL = 120
# A refinement has stalled if it closes less than both of these: a share of the gap, and a probability.
_STALL_SHARE, _STALL_GAIN = 0.25, 0.002
# With a gap below this, other kinds of settings are not worth their time.
_GOOD_GAP = 0.01
_HIGHEST_AUTOMATIC_ORDER, _HIGHEST_GRIDDED_ORDER = 3, 6
_PROBES = 256
# With less noise than this, in cells, an ellipsoid may beat the cell relation.
_QUIET_DEVIATION = 0.3


@dataclass(frozen=True, eq=False)
class _Trial:
    """A solved candidate, with its bounds at the states that judge it."""

    record: Record
    lower: Array
    upper: Array
    gap: float

    @property
    def merit(self) -> float:
        """The lower bound is the product; the upper one only breaks ties."""
        return float(np.mean(self.lower - 0.01 * self.upper))

    @property
    def work(self) -> int:
        parts = [branch.strategy for branch in self.record.branches] + [self.record.ceiling]
        return sum(part.convergence.work for part in parts if part is not None)


def search_settings(problem: Problem, automaton: Automaton) -> Record:
    """The best record found. Its ``choice`` holds the settings that reproduce it."""
    return _Search(problem, automaton).run()


class _Search:
    def __init__(self, problem: Problem, automaton: Automaton) -> None:
        self.problem, self.automaton = problem, automaton
        self.regions = regions_of(problem, automaton)
        self.best: _Trial | None = None
        self._best_stop = GRID_GIVEN
        self._attempts: list[Attempt] = []
        self.refusals: list[str] = []

    def gap_within(self, limit: float) -> bool:
        return self.best is not None and self.best.gap <= max(
            limit, self.problem.settings.refinement.target_gap
        )

    def run(self) -> Record:
        candidates = self._reductions()
        for reduction in candidates:
            if self.gap_within(_GOOD_GAP):
                break
            problem = with_settings(self.problem, replace(self.problem.settings, reduction=reduction))
            try:
                reduced = reduce_problem(problem, self.automaton)
            except InfeasibleError as error:
                self.refusals.append(str(error))
            else:
                _GridSearch(
                    self, problem, reduced, patient=reduced is None or reduction is candidates[-1]
                ).run()
        if self.best is None:
            raise InfeasibleError(self.refusals[-1])
        stop = TARGET_MET if self.gap_within(0) else self._best_stop
        return replace(self.best.record, choice=Choice(self.best.record.problem, stop, tuple(self._attempts)))

    def _reductions(self) -> list[_ReductionChoice]:
        """The candidates, cheapest first."""
        settings, order = self.problem.settings, self.problem.model.order
        given = settings.reduction
        if settings.fixes_reduction:
            return [given or "none"]
        normals = [part.H @ self.problem.model.C for region in self.regions for part in region.parts]
        seen = np.vstack([np.zeros((1, order)), *normals])
        seen /= np.where(seen.any(axis=0), np.abs(seen).max(axis=0), 1)
        least_order = max(1, int(np.linalg.matrix_rank(seen)))
        if given is not None or order > _HIGHEST_GRIDDED_ORDER:
            least_order = min(least_order, order - 1, _HIGHEST_AUTOMATIC_ORDER)
        orders = range(least_order, min(order - 1, max(least_order, _HIGHEST_AUTOMATIC_ORDER)) + 1)
        limits = given if isinstance(given, ReductionSettings) else ReductionSettings()
        candidates: list[_ReductionChoice] = [
            replace(limits, order=reduced_order) for reduced_order in orders
        ]
        if given is None and order <= _HIGHEST_GRIDDED_ORDER:
            candidates.insert(0 if order <= _HIGHEST_AUTOMATIC_ORDER else len(candidates), "none")
        return candidates[: 1 if order <= 2 else None]

    def offer(self, trial: _Trial) -> None:
        attempt = Attempt(_describe(trial.record), float(trial.lower.mean()), trial.gap)
        logger.info("%s: mean lower bound %.6f, gap %.6f", attempt.settings, attempt.lower, attempt.gap)
        self._attempts.append(attempt)
        if self.best is None or trial.merit >= self.best.merit:
            self.best = trial

    def note_stop(self, reason: str, best_before: _Trial | None) -> None:
        if self.best is not best_before:
            self._best_stop = reason


class _GridSearch:
    """The search for one choice of reduction."""

    def __init__(self, search: _Search, problem: Problem, reduction: Reduction | None, patient: bool) -> None:
        self._patient = patient
        self._search, self._problem, self._reduction = search, problem, reduction
        self._system = gridded_system(problem.model, reduction)
        self._given, self._budget = problem.settings.grid, most_cells(problem, search.automaton)
        self._first_cells = min(_FIRST_CELLS.get(self._system.order, _FIRST_CELLS_BEYOND), self._budget)
        # A reduction blurs the regions' edges by its epsilon, which leaves nothing to align with.
        self._edges = region_edges(self._system, search.regions if reduction is None else [])
        first = RelationRequest(delta=0.0 if problem.settings.bound == "classic" else None)
        self._requests = problem.settings.relations or (first,)
        self._probes = problem.initial_states if len(problem.initial_states) else self._spread_states()
        self._best: _Trial | None = None

    def run(self) -> None:
        if self._given.fixes_cells:
            self._judge(self._given, self._requests)
        else:
            for extent in self._extents():
                before = self._search.best
                self._search.note_stop(self._refine(extent), before)
        if self._problem.settings.relations is None and self._best is not None:
            grid = self._best.record.problem.settings.grid
            for request in self._other_relations(self._best.record):
                if not self._search.gap_within(_GOOD_GAP):
                    self._judge(grid, (request,))

    def _solve(self, grid: GridSettings, requests: tuple[RelationRequest, ...]) -> Record | None:
        counts = input_counts(
            cell_dynamics(self._system, lay_grid(self._system, grid)), self._given.inputs_per_axis
        )
        grid = replace(grid, inputs_per_axis=counts or None)
        problem = with_settings(self._problem, replace(self._problem.settings, grid=grid, relations=requests))
        try:
            return solve_below(problem, self._search.automaton, self._reduction)
        except InfeasibleError as error:
            self._search.refusals.append(str(error))
            return None

    def _judge(self, grid: GridSettings, requests: tuple[RelationRequest, ...]) -> _Trial | None:
        record = self._solve(grid, requests)
        if record is None:
            return None
        if self._best is not None and self._best.record.problem.settings.grid == record.problem.settings.grid:
            record = replace(record, ceiling=self._best.record.ceiling)
        else:
            record = with_ceiling(record)
        bounds = Bounds(record)
        lower, upper = bounds.best_lower(self._probes), bounds.upper(self._probes)
        gap = np.max(upper - lower) if len(self._problem.initial_states) else np.mean(upper - lower)
        trial = _Trial(record, lower, upper, float(gap))
        self._search.offer(trial)
        if self._best is None or trial.merit >= self._best.merit:
            self._best = trial
        return trial

    def _refine(self, extent: Box) -> str:
        """Solve on ever finer grids over the extent, and say why that ended."""
        given, order = self._given, self._system.order
        if given.cells is not None or given.cell_size is not None:
            if given.cell_size is not None:
                extent = extent_for_size(
                    extent, self._edges, np.array(per_axis(given.cell_size, order, "cell_size"))
                )
            self._judge(_over(extent, given), self._requests)
            return GRID_GIVEN

        cells, weights, previous = self._first_cells, np.ones(order), None
        most_work = _WORK_PER_BUDGET_CELL * self._problem.settings.refinement.max_cells
        while True:
            trial = self._judge(self._aligned(extent, weights, cells), self._requests)
            growth = min(4.0 if order <= 2 else 8.0, self._budget / cells)
            if trial is not None:
                if trial.gap <= self._problem.settings.refinement.target_gap:
                    return TARGET_MET
                if previous is not None and _has_stalled(previous, trial, self._patient):
                    return STALLED
                growth, weights = min(growth, most_work / max(trial.work, 1)), _axis_weights(trial.record)
            if growth < 1.5:
                return BUDGET_REACHED
            cells, previous = int(cells * growth), trial

    def _aligned(self, extent: Box, weights: Array, cells: int) -> GridSettings:
        # Without noise a state can sit on the constraints' edge, so the upper bound needs a cell beyond it.
        spare = ~self._system.Bw.any(axis=1) & (self._reduction is None)
        return aligned_grid(extent, self._edges, weights, cells, spare if self._given.lower is None else None)

    def _extents(self) -> Iterator[Box]:
        """All that the problem speaks of and, if the gap stays wide, a much smaller part near the start."""
        given, system, initial_states = self._given, self._system, self._problem.initial_states
        if given.lower is not None and given.upper is not None:
            yield Box(
                *(np.array(per_axis(side, system.order, "lower")) for side in (given.lower, given.upper))
            )
            return
        limit = extents.state_limit(system)
        is_finite = np.isfinite(limit.half_widths).all() and limit.half_widths.all()
        whole = limit if is_finite else self._grown(near=False, limit=limit)
        yield whole
        if self._reduction is None and len(initial_states) and not self._search.gap_within(_GOOD_GAP):
            horizon = self._search.automaton.horizon()
            if horizon is not None:
                reachable = extents.reachable_extent(system, initial_states, horizon, whole)
                if extents.volume_ratio(reachable, whole) < 0.5:
                    yield (whole := reachable)
            if not self._search.gap_within(_GOOD_GAP):
                compact = self._grown(near=True, limit=whole)
                if extents.volume_ratio(compact, whole) < 0.3:
                    yield compact

    def _grown(self, near: bool, limit: Box) -> Box:
        """Grow the extent around the landmarks while that raises the bound, on cells of the same size."""
        points = extents.landmarks(self._system, self._search.regions, self._problem.initial_states, near)
        chosen, *larger = extents.growing_extents(self._system, points, limit)
        fallback, futile = (larger[:2] or [chosen])[-1], 0
        for extent in larger:
            grid = self._aligned(extent, np.ones(self._system.order), self._first_cells)
            corner = np.array(grid.lower)
            size = (np.array(grid.upper) - corner) / np.array(grid.cells)
            inner = _over(snapped(chosen, corner, size), GridSettings(cell_size=tuple(size.tolist())))
            with_more, with_less = self._pilot(grid), self._pilot(inner)
            if with_more > with_less + 0.02 * min(with_less, 1 - with_less) + 1e-6:
                chosen, futile = extent, 0
            elif with_more > 0:
                futile += 1
            if with_more > 0:
                fallback = chosen
            if futile == 2:
                break
        return fallback

    def _pilot(self, grid: GridSettings) -> float:
        """The mean bound with the cell relation, which needs no LMI."""
        settings = replace(self._problem.settings, grid=grid, relations=(RelationRequest(),), bound="tight")
        record = solve_below(with_settings(self._problem, settings), self._search.automaton, None)
        return float(Bounds(record).best_lower(self._probes).mean())

    def _other_relations(self, record: Record) -> list[RelationRequest]:
        dynamics = cell_dynamics(self._system, record.grid)
        if self._problem.settings.bound == "classic":
            full_compensation = compose_relations(dynamics, None, None).delta
            deltas = [1e-4, 1e-3, 1e-2, float(f"{1.01 * full_compensation:.3g}")]
            return [RelationRequest(delta=delta) for delta in deltas if 0 < delta < 0.5]
        if (dynamics.deviations > _QUIET_DEVIATION).all():
            return []  # the noise forgets a cell's error sooner than an ellipsoid would pay off
        widths = record.grid.extent.image(self._system.C).half_widths
        scale = tuple(np.where(widths > 0, widths, 1).tolist())
        shares = [None, 0.25] if self._system.B.size else [None]
        return [RelationRequest(delta=0.0, feedback=share, output_scale=scale) for share in shares]

    def _spread_states(self) -> Array:
        """Without initial states, settings are judged on average over states spread among the regions."""
        box = extents.state_limit(self._system)
        if self._reduction is None:
            points = extents.landmarks(
                self._system, self._search.regions, self._problem.initial_states, False
            )
            box = extents.growing_extents(self._system, points, box)[0]
        states = np.random.default_rng(0).uniform(box.lower, box.upper, (_PROBES, self._system.order))
        if self._reduction is None:
            return states
        return self._reduction.model.state_origin + states @ self._reduction.model.P.T


def _over(extent: Box, cells: GridSettings) -> GridSettings:
    return replace(cells, lower=tuple(extent.lower.tolist()), upper=tuple(extent.upper.tolist()))


def _has_stalled(previous: _Trial, trial: _Trial, patient: bool) -> bool:
    """A bound often stays near 0 until the cells are small enough, and the ``patient`` wait for that."""
    before, after = np.mean(previous.upper - previous.lower), np.mean(trial.upper - trial.lower)
    has_started = trial.lower.mean() > 0.1 * trial.upper.mean() or after < _GOOD_GAP
    return bool((has_started or not patient) and before - after < min(_STALL_SHARE * before, _STALL_GAIN))


def _axis_weights(record: Record) -> Array:
    """Cells go where the value of arriving varies: by its mean total variation along each axis."""
    branch, order = record.branches[0], len(record.grid.shape)
    product = Product(record.automaton, branch.abstraction.labels, ACCEPT)
    values = dict(enumerate(branch.strategy.values.reshape(-1, record.grid.size), FIRST_UNDECIDED))
    variation = np.zeros(order)
    for state in list(values)[:: max(1, len(values) // 8)]:
        arriving = product.next_values(product.outlook(state), values)
        variation += [
            np.abs(np.diff(arriving, axis=axis)).sum() * arriving.shape[axis] for axis in range(order)
        ]
    if not variation.any():
        return np.ones(order)
    # Coarse steps keep rounding, and so the choice of units, from changing the grid.
    return np.maximum(np.round(8 * variation / variation.max() + 1e-6), 2)


def _describe(record: Record) -> str:
    settings = record.problem.settings
    parts = [f"{' x '.join(map(str, record.grid.shape))} cells", *map(str, settings.relations or ())]
    if isinstance(settings.reduction, ReductionSettings):
        parts.insert(0, f"order {settings.reduction.order}")
    return ", ".join(parts)
