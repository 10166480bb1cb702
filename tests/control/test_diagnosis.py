import pytest
from support.plants import box, line_problem, solved

import epsdelta

GRID = box([-8], [8]) | {"cell_size": 0.1}


@pytest.mark.parametrize(
    ("keys", "state", "reason"),
    [
        (
            {"goal": (4, 4.6), "bound": "classic", "relation": {"delta": 0}},
            0,
            "narrower than a cell plus 2 epsilon",
        ),
        ({"goal": (4, 4.01)}, 0, "standard deviation 1"),
        ({}, -9, "off the grid"),
        ({"model": {"states": box([-5], [5])}}, -6, "outside model.states"),
        ({"formula": "!wall U goal"}, 7, "violates the formula at t = 0"),
        ({"authority": 0.01, "noise": 0.1}, 0, "too little input"),
        ({"formula": "G[0,5] goal", "model": {"states": box([-8], [8])}}, 4.5, "No controller does better"),
        ({"goal": (9, 10)}, 0, "'goal' lies off the grid"),
        ({"bound": "classic", "relation": {"delta": 0.1}}, -7, "Try bound: tight"),
    ],
)
def test_a_poor_bound_is_explained(keys, state, reason):
    result = epsdelta.synthesize(line_problem(**{"grid": GRID, "relation": "cell"} | keys))
    assert result.lower_bound([state]) < 0.5
    assert reason in " ".join(result.explain([state]))


def test_a_state_outside_the_reductions_relation_is_explained():
    assert (
        "outside the reduction's relation" in solved("building_7d").explain([20, 20, 500, 18, 18, 18, 20])[0]
    )


def test_a_good_bound_needs_no_explanation():
    assert solved("parking_1d").explain([0.05]) == []
