"""The jobs of one run, as plain data. Cluster jobs read it from the folder instead of planning again."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from epsdelta.storage.atomic import write_text
from epsdelta.workflow.layout import STATE, log_patterns, outputs_of

_PLAN = f"{STATE}/plan.json"
_INTERRUPTED = " was interrupted. The same command resumes the run."


@dataclass(frozen=True)
class Task:
    """One job. Paths are relative to the output folder.

    Attributes
    ----------
    owner
        The folder of the problem or study that it works for; empty for the whole run.
    settings
        The slice of the problem that it reads, as canonical JSON.
    key
        A hash of the settings, the code and the inputs' keys. Outputs with equal keys are equal.
    """

    rule: str
    owner: str
    wildcards: dict[str, str]
    inputs: dict[str, list[str]]
    settings: str
    key: str
    threads: int
    megabytes: int
    minutes: int

    @property
    def outputs(self) -> dict[str, str]:
        return outputs_of(self.rule, self.wildcards)

    @property
    def logs(self) -> dict[str, str]:
        return {name: path.format(**self.wildcards) for name, path in log_patterns(self.rule).items()}

    @property
    def label(self) -> str:
        return stage_label(self.rule, self.wildcards.get("branch"))


def stage_label(rule: str, branch: str | None) -> str:
    return f"{rule} ({branch.replace('_', ' = ')})" if branch and "_" in branch else rule


def interruption(subject: str) -> str:
    return subject + _INTERRUPTED


def is_interruption(reason: str) -> bool:
    return reason.endswith(_INTERRUPTED)


@dataclass
class Plan:
    """``names`` gives the name behind each owner, and ``refusals`` why an owner has no tasks.

    ``sources`` are the problem files, which the run must leave alone wherever they lie.
    """

    tasks: list[Task] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)

    def tasks_of(self, rule: str) -> list[Task]:
        return [task for task in self.tasks if task.rule == rule]

    def write(self, root: Path) -> None:
        write_text(root / _PLAN, json.dumps(asdict(self)))

    @classmethod
    def read(cls, root: Path) -> "Plan":
        stored = json.loads((root / _PLAN).read_bytes())
        return cls(**stored | {"tasks": [Task(**task) for task in stored["tasks"]]})
