"""Time and memory against the number of cells and the horizon."""

from common import in_fresh_process, parking, peak_megabytes, table, timed, warm_up

import epsdelta


def cost(side, horizon):
    warm_up()
    problem = parking((side, side), formula=f"!taken U[0,{horizon}] park")
    return timed(lambda: epsdelta.synthesize(problem).solutions and None, repeats=3)[0], peak_megabytes()


def measure():
    costs = {case: in_fresh_process(cost, *case) for case in [(1000, 10), (3163, 10), (1000, 100)]}
    base = costs[1000, 10][0]
    rows = [
        [f"{side} x {side}", horizon, f"{seconds:.2f} s", f"{seconds / base:.1f}", f"{megabytes:.0f} MB"]
        for (side, horizon), (seconds, megabytes) in costs.items()
    ]
    return table(["Cells", "Horizon", "Time", "Against the first row", "Peak memory"], rows)
