"""The time of one ``Controller.step``."""

import numpy as np
from common import bundled, table, timed

import epsdelta

BATCH = 10_000


def step_seconds(result, states):
    """The median over the first five steps of many runs of the true plant."""
    plant, rng, seconds = result.problem.model, np.random.default_rng(0), []
    for _ in range(40):
        controller, current = result.controller(), states
        for _ in range(5):
            elapsed, inputs = timed(lambda: controller.step(current))  # noqa: B023
            noise = rng.standard_normal((*states.shape[:-1], plant.Bw.shape[1]))
            current = plant.mean(current, inputs) + noise @ plant.Bw.T
            seconds.append(elapsed)
    return np.median(seconds)


def measure():
    rows = []
    for name in ("parking_2d", "parking_2d_classic", "building_7d", "building_7d_classic"):
        result = epsdelta.synthesize(bundled(name))
        start = result.problem.initial_states[0]
        single, batch = step_seconds(result, start), step_seconds(result, np.tile(start, (BATCH, 1)))
        rows.append([f"`{name}`", f"{1e6 * single:.0f} µs", f"{1e6 * batch / BATCH:.2f} µs"])
    return table(["Problem", "One run", f"Per run in a batch of {BATCH:,}"], rows)
