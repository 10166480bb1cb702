"""The outcome of a whole run, from the summaries of its problems and the tables of its studies."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from epsdelta.storage.atomic import write_text
from epsdelta.workflow.layout import STUDIES, outputs_of
from epsdelta.workflow.plan import is_interruption
from epsdelta.workflow.tables import read_table, write_table

Summary = dict[str, Any]

_COLUMNS = (
    *("problem", "solution", "status", "epsilon", "delta", "lower_bound", "upper_bound", "simulated"),
    *("cells", "formula", "description", "failures"),
)


def failed_summary(name: str, failures: list[str], wrong_input: bool) -> Summary:
    status = "interrupted" if all(map(is_interruption, failures)) else "failed"
    return {"problem": name, "status": status, "failures": failures, "wrong_input": wrong_input}


def write_summary(summary: Summary, path: Path) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False)
    write_text(path, text.encode(errors="replace").decode() + "\n")  # a path need not be valid Unicode


def study_name(owner: str) -> str | None:
    return owner.removeprefix(f"{STUDIES}/") if owner.startswith(f"{STUDIES}/") else None


def read_summaries(root: Path, settings: Mapping[str, Any]) -> list[Summary]:
    """One per problem, in order, and one for each study in which something failed."""
    summaries = []
    for owner, name in settings["owners"]:
        if (study := study_name(owner)) is None or owner in settings["refusals"]:
            path = root / outputs_of("summarize", {"folder": owner})["summary"]
            summaries.append(json.loads(path.read_bytes()))
            continue
        rows = read_table(root / outputs_of("tabulate_study", {"study": study})["table"])
        if failures := list(dict.fromkeys(row["failures"] for row in rows if row["failures"])):
            summaries.append(failed_summary(name, failures, wrong_input=False))
    return summaries


def failure_lines(summaries: list[Summary]) -> list[str]:
    return [f"{summary['problem']}: {failure}" for summary in summaries for failure in summary["failures"]]


def write_overview(summaries: list[Summary], path: Path) -> None:
    """A row per problem and solution. Probabilities are the least over the initial states."""
    write_table((row for summary in summaries for row in _rows(summary)), _COLUMNS, path)


def _rows(summary: Summary) -> Iterator[dict[str, Any]]:
    common = summary | {
        "upper_bound": _least(summary.get("upper_bound", [])),
        "cells": " x ".join(map(str, summary.get("cells", []))),
        "failures": " ".join(summary["failures"]),
    }
    if not summary.get("solutions"):
        yield common
    for number, solution in enumerate(summary.get("solutions", []), 1):
        least = {name: _least(solution[name]) for name in ("lower_bound", "simulated")}
        yield common | solution | least | {"solution": number}


def _least(values: list[float | None]) -> float | None:
    return min((value for value in values if value is not None), default=None)
