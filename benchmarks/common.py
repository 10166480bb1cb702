"""What the benchmarks share: problems, clocks, fresh processes and Markdown."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import epsdelta

PROBLEMS = Path(__file__).parents[1] / "config" / "problems"


def bundled(name):
    return epsdelta.load_problem(PROBLEMS / f"{name}.yaml")


def parking(cells, name="parking_2d", **keys):
    """2D parking with 49 inputs, on a grid of that shape."""
    grid = {"lower": [-2, -8], "upper": [10, 5], "cells": list(cells), "inputs_per_axis": 7}
    return bundled(name).replace(**{"grid": grid, "relation": "cell"} | keys)


def warm_up():
    """Import the libraries and load the compiled loops, which a process does once."""
    epsdelta.synthesize(parking((200, 200), formula="X park"))


def timed(function, repeats=1):
    """The least time of some calls, in seconds, and the last call's result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def in_fresh_process(function, *arguments):
    """A process of its own gives each measurement its own peak memory."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
