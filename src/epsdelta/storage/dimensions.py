"""The named dimensions of every stored array. docs/formats.md describes them.

A name with ``*`` stands for one dimension per axis of the grid. The names of the classes are not stored.
"""

DIMENSIONS: dict[str, dict[str, tuple[str, ...]]] = {
    "Box": {"lower": ("component",), "upper": ("component",)},
    "LinearSystem": {
        "A": ("next_state", "state"),
        "B": ("next_state", "input"),
        "Bw": ("next_state", "noise"),
        "C": ("output", "state"),
        "offset": ("next_state",),
    },
    "Automaton": {
        "roots": ("automaton_state",),
        "tested": ("node",),
        "low": ("node",),
        "high": ("node",),
    },
    "ReducedModel": {
        "state_origin": ("full_state",),
        "input_origin": ("full_input",),
        "P": ("full_state", "reduced_state"),
        "Q": ("full_input", "reduced_state"),
        "R": ("full_input", "reduced_input"),
        "noise_map": ("reduced_state", "full_noise"),
    },
    "ReductionRelation": {},
    "Ellipsoid": {
        "shape": ("error_row", "error"),
        "gain": ("input", "error"),
        "compensator": ("noise", "error"),
        "input_margin": ("input",),
        "multipliers": ("disturbance_term",),
    },
    "Sweep": {"contraction": ("sweep_point",), "epsilon": ("sweep_point",), "delta": ("sweep_point",)},
    "Relation": {},
    "Grid": {
        "frame": ("axis", "gridded_state"),
        "lower": ("axis",),
        "cell_size": ("axis",),
        "cells": ("axis",),
    },
    "Labels": {
        "cell_class": ("padded_cell_*",),
        "exterior": ("class",),
        "letters": ("letter", "proposition"),
        "pair_class": ("pair",),
        "pair_letter": ("pair",),
    },
    "Abstraction": {"inputs": ("action", "input"), "input_counts": ("input",), "spacing": ("axis",)},
    "Strategy": {"values": ("undecided_state", "cell_*"), "policy": ("undecided_state", "cell_*")},
    "Validation": {"states": ("start", "state"), "upper": ("start",)},
    "SolutionCheck": {
        "lower": ("start",),
        "satisfied": ("start",),
        "undecided": ("start",),
        "interval": ("start", "end"),
        "trajectories": ("start", "run", "time", "state"),
        "inputs": ("start", "run", "time", "input"),
        "departure_interval": ("end",),
    },
    "Ceiling": {"states": ("first_state",), "values": ("first_state", "cell_*"), "spacing": ("axis",)},
}
