"""Each bundled problem, as its file stands."""

from common import PROBLEMS, bundled, in_fresh_process, peak_megabytes, table, timed, warm_up

import epsdelta
from epsdelta.report.numbers import round_down, round_up


def problem_row(name):
    problem = bundled(name)
    seconds, result = timed(lambda: epsdelta.synthesize(problem))
    lower, upper = result.lower_bound(problem.initial_states), result.upper_bound(problem.initial_states)
    cells = " x ".join(map(str, result._record.grid.shape))
    bounds = [", ".join(round_down(value, 4) for value in lower), round_up((upper - lower).max(), 4)]
    return [f"`{name}`", cells, *bounds, f"{seconds:.1f} s", f"{peak_megabytes():.0f} MB"]


def measure():
    in_fresh_process(warm_up)
    rows = [in_fresh_process(problem_row, path.stem) for path in sorted(PROBLEMS.glob("*.yaml"))]
    return table(
        ["Problem", "Cells", "Lower bound at each initial state", "Greatest gap", "Time", "Peak memory"], rows
    )
