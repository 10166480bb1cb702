"""The ``summary.json`` of a solved problem."""

from typing import Any

import numpy as np

from epsdelta.control.bounds import Bounds
from epsdelta.control.validation import Validation
from epsdelta.record import Record
from epsdelta.report.findings import reasons_for_poor_bounds
from epsdelta.result import Result

_MOST_EXPLAINED_STATES = 12


def summarize(record: Record, validation: Validation) -> dict[str, Any]:
    """Lists run over the initial states. ``simulated`` is ``None`` at one that was not simulated."""
    result, problem, states = Result(record), record.problem, record.problem.initial_states
    lower, upper = np.asarray(result.lower_bound(states)), np.asarray(result.upper_bound(states))
    reduction = record.branches[0].relation.reduction
    poorest = np.sort(np.argsort(lower, kind="stable")[:_MOST_EXPLAINED_STATES])
    reasons = reasons_for_poor_bounds(Bounds(record), states[poorest])
    solutions = []
    for solution, branch, check in zip(result.solutions, record.branches, validation.solutions, strict=True):
        rates = dict(zip(map(tuple, validation.states), check.satisfied / validation.runs, strict=True))
        solutions.append(
            {
                "relation": "cell" if branch.relation.ellipsoid is None else "ellipsoid",
                "epsilon": solution.epsilon,
                "delta": solution.delta,
                "lower_bound": np.asarray(solution.lower_bound(states)).tolist(),
                "simulated": [rates.get(tuple(state)) for state in states],
            }
        )
    return {
        "problem": problem.name,
        "description": problem.description,
        "formula": problem.formula,
        "status": "failed" if validation.failures else "partial" if record.failures else "ok",
        "failures": [*record.failures, *(f"Validation failed. {text}" for text in validation.failures)],
        "initial_states": states.tolist(),
        "lower_bound": lower.tolist(),
        "upper_bound": upper.tolist(),
        "solutions": solutions,
        "bound": problem.settings.bound,
        "cells": list(record.grid.shape),
        "reduced_order": None if reduction is None else reduction.model.system.order,
        "stop": record.choice.stop,
        "notes": [f"From {', '.join(places)}: {reason}" for reason, places in reasons.items()],
    }
