"""After a run in which jobs failed: the summaries that Snakemake could not reach, with the reasons."""

import json
from collections.abc import Iterable
from pathlib import Path

from epsdelta.errors import EpsdeltaError
from epsdelta.workflow.folder import FAILED
from epsdelta.workflow.index import gather_summaries
from epsdelta.workflow.ledger import Ledger
from epsdelta.workflow.overview import Summary, failed_summary, read_summaries, write_summary
from epsdelta.workflow.plan import Plan, Task, interruption


def conclude(root: Path, plan: Plan, interrupted: bool = False) -> list[Summary]:
    """Write whichever summaries are missing, and return those of the whole run."""
    (gathering,) = plan.tasks_of("gather_summaries")
    conclusion, settings = _Conclusion(Ledger(root), plan, interrupted), json.loads(gathering.settings)
    try:
        for task in plan.tasks_of("summarize"):
            conclusion.summarize(task)
        for task in plan.tasks_of("tabulate_study"):
            conclusion.tabulate(task)
        conclusion.gather(gathering)
    except OSError as error:
        raise EpsdeltaError(f"Cannot write the summaries in {root}: {error.strerror}.") from error
    return read_summaries(root, settings)


class _Conclusion:
    def __init__(self, ledger: Ledger, plan: Plan, interrupted: bool) -> None:
        self._ledger, self._plan, self._interrupted = ledger, plan, interrupted
        self._producers = {path: task for task in plan.tasks for path in task.outputs.values()}
        self._replaced: set[str] = set()

    def summarize(self, task: Task) -> None:
        reasons = self._reasons(other for other in self._plan.tasks if other.owner == task.owner)
        if reasons:
            summary = failed_summary(self._plan.names[task.owner], list(reasons), any(reasons.values()))
            with self._ledger.drafting() as draft:
                write_summary(summary, draft / task.outputs["summary"])
                self._mark_failed(task)

    def tabulate(self, task: Task) -> None:
        if self._is_done(task):
            return
        from epsdelta.workflow.study_table import tabulate_study  # the plot is slow to import

        reasons = {path: self._reasons([self._producers[path]]) for path in task.inputs["result"]}
        failures = {path: " ".join(found) for path, found in reasons.items() if found}
        with self._ledger.drafting() as draft:
            table, plot = (draft / task.outputs[name] for name in ("table", "plot"))
            tabulate_study(self._ledger.root, json.loads(task.settings), table, plot, failures)
            self._mark_failed(task)

    def gather(self, task: Task) -> None:
        if not self._is_done(task):
            with self._ledger.drafting() as draft:
                gather_summaries(self._ledger.root, json.loads(task.settings), draft)
                self._mark_failed(task)

    def _is_done(self, task: Task) -> bool:
        """A job that Snakemake never reached may have left older outputs, but then an input is missing."""
        paths = [*task.outputs.values(), *(path for paths in task.inputs.values() for path in paths)]
        return all((self._ledger.root / path).exists() and path not in self._replaced for path in paths)

    def _reasons(self, tasks: Iterable[Task]) -> dict[str, bool]:
        """Why the first stages that lack outputs failed, and whether wrong input is the cause."""
        reasons: dict[str, bool] = {}
        for task in tasks:
            if all((self._ledger.root / path).exists() for path in task.outputs.values()):
                continue
            earlier = self._reasons(self._producers[path] for paths in task.inputs.values() for path in paths)
            reasons |= self._noted_reason(task) or earlier or {self._silent_reason(task): False}
        return reasons

    def _noted_reason(self, task: Task) -> dict[str, bool]:
        note = self._ledger.failures / task.key
        if not note.exists():
            return {}
        failure = json.loads(note.read_bytes())
        return {failure["reason"]: failure["wrong_input"]}

    def _silent_reason(self, task: Task) -> str:
        if self._interrupted:
            return interruption("The work")
        if (self._ledger.root / task.logs["lines"]).exists():
            return f"{task.label} did not finish. It may have been killed, or run out of memory."
        return "The run ended before this was solved."

    def _mark_failed(self, task: Task) -> None:
        claims = self._ledger.claims()
        for path in task.outputs.values():
            claims[path] = claims[path]._replace(key=FAILED)
            self._replaced.add(path)
        self._ledger.record(claims)
