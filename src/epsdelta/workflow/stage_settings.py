"""The settings of a stage: from its task where the problem fixes them, and otherwise from the search."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epsdelta.geometry import Polytope, Region
from epsdelta.settings import GridSettings, ReductionSettings, RelationRequest, Settings
from epsdelta.workflow.job import Job


@dataclass(frozen=True)
class StageSettings:
    """Stored apart from the chosen problem, so that no stage depends on the code that reads problems."""

    grid: GridSettings
    request: RelationRequest
    reduction: ReductionSettings | None

    @classmethod
    def chosen(cls, settings: Settings) -> "StageSettings":
        reduction = settings.reduction if isinstance(settings.reduction, ReductionSettings) else None
        return cls(settings.grid, (settings.relations or (RelationRequest(),))[0], reduction)


def read_settings(job: Job) -> StageSettings:
    """Only the parts that the job's stage uses are filled in."""
    if job.reads("settings"):
        return job.load("settings", StageSettings)
    given = job.settings
    return StageSettings(
        GridSettings(**_with_tuples(given.get("grid", {}))),
        RelationRequest(**_with_tuples(given.get("request", {}))),
        ReductionSettings(**given["reduction"]) if "reduction" in given else None,
    )


def read_regions(job: Job) -> list[Region]:
    """The region of each of the automaton's propositions."""
    outputs = job.settings["outputs"]
    return [
        Region(tuple(Polytope(np.reshape(part["H"], (-1, outputs)), np.array(part["h"])) for part in parts))
        for parts in job.settings["regions"]
    ]


def _with_tuples(section: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in section.items()}
