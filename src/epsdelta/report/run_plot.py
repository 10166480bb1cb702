"""Outputs and inputs of closed-loop runs against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from epsdelta.control.validation import Validation
from epsdelta.geometry import Array, Polytope, Region
from epsdelta.record import Record
from epsdelta.report.canvas import ALARM, colour, component_name, panels, shorten
from epsdelta.report.findings import best_solutions
from epsdelta.report.numbers import state_text
from epsdelta.report.region_marks import draw_bands

MOST_OUTPUTS, MOST_INPUTS = 6, 4
_MOST_STATES, _MOST_RUNS = 6, 15
# An unstable run without a guarantee can grow until matplotlib's arithmetic overflows.
_LARGEST_DRAWN = 1e100


def plot_runs(record: Record, validation: Validation) -> Figure | None:
    """There is no figure if every run is decided at t = 0."""
    model, best = record.problem.model, best_solutions(validation)[:_MOST_STATES]
    checks, per_state = [validation.solutions[number] for number in best], _MOST_RUNS // len(best)
    states = [check.trajectories[index, :per_state] for index, check in enumerate(checks)]
    inputs = [check.inputs[index, :per_state] for index, check in enumerate(checks)]
    if not any(np.isfinite(runs[:, 1:]).any() for runs in states):
        return None
    outputs = [np.where(np.abs(runs) < _LARGEST_DRAWN, runs, np.nan) @ model.C.T for runs in states]
    output_count, input_count = min(len(model.C), MOST_OUTPUTS), min(model.B.shape[1], MOST_INPUTS)
    count = output_count + input_count
    figure, grid = panels(count, 3 if count in (3, 5, 6, 9) else 2, 3.2 if count <= 3 else 2.5)
    for axis, axes in enumerate(grid[:output_count]):
        _draw_runs(axes, [runs[..., axis] for runs in outputs], "default")
        axes.set_title(f"output {component_name('y', axis, len(model.C))}")
        draw_bands(axes, _regions_along(record, axis), upright=False)
    for axis, axes in enumerate(grid[output_count:]):
        _draw_runs(axes, [_held(runs[..., axis]) for runs in inputs], "steps-post")
        axes.set_title(f"input {component_name('u', axis, model.B.shape[1])}")
        for limit in (model.inputs.lower[axis], model.inputs.upper[axis]):
            axes.axhline(limit, color=ALARM, ls="--", lw=1, zorder=1)
    keys = [
        Line2D([], [], color=colour(index), label=f"from {shorten(state_text(state), 36)}")
        for index, state in enumerate(validation.states[:_MOST_STATES])
    ]
    if input_count:
        keys.append(Line2D([], [], color=ALARM, ls="--", lw=1, label="input limits"))
    figure.legend(handles=keys, loc="outside lower center", ncols=6 if model.order <= 2 else 3)
    return figure


def _held(inputs: Array) -> Array:
    """Repeat each run's last input, so that it is drawn for the whole of its step."""
    return np.where(np.isnan(inputs), np.pad(inputs, ((0, 0), (1, 0)), "edge")[:, :-1], inputs)


def _draw_runs(axes: Axes, runs_by_state: list[Array], drawstyle: str) -> None:
    for index, runs in enumerate(runs_by_state):
        axes.plot(runs.T, color=colour(index), lw=1, alpha=0.8, drawstyle=drawstyle)
    axes.set_xlabel("step")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.margins(x=0.01, y=0.12)


def _regions_along(record: Record, axis: int) -> dict[str, Region]:
    """The regions that depend on this output alone. A band would misstate any other."""
    regions = {name: record.problem.regions[name] for name in record.automaton.propositions}
    return {
        name: Region(tuple(Polytope(part.H[:, [axis]], part.h) for part in region.parts))
        for name, region in regions.items()
        if not any(np.delete(part.H, axis, axis=1).any() for part in region.parts)
    }
