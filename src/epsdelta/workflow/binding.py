"""The plan, in the terms of Snakemake's rule directives."""

import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from epsdelta.errors import EpsdeltaError, ProblemError
from epsdelta.workflow.layout import OUTPUTS, log_patterns
from epsdelta.workflow.plan import Plan, Task

ByWildcards = Callable[..., Any]


class Binding:
    """``config["prepared"]`` says that the caller has planned the run and holds the folder."""

    def __init__(self, workflow: Any, config: dict[str, Any], base: Path) -> None:
        self._workflow, self._root = workflow, Path(config["output"])
        self._owns_folder = workflow.is_main_process and not config.get("prepared")
        self._lock: IO[str] | None = None
        with _plain_errors():
            self._plan = self._make_plan(config, base) if self._owns_folder else Plan.read(self._root)
        self._tasks = {(task.rule, frozenset(task.wildcards.items())): task for task in self._plan.tasks}
        self.caching = workflow.workflow_settings.cache is not None
        _make_interpreter_callable()

    def targets(self, _wildcards: Any) -> list[str]:
        """Every output, so that a stage file that is lost is built again."""
        self._open_folder()
        return [self._path(path) for task in self._plan.tasks for path in task.outputs.values()]

    def inputs(self, rule: str) -> ByWildcards:
        def paths(wildcards: Any) -> dict[str, list[str]]:
            self._open_folder()
            inputs = self._task(rule, wildcards).inputs
            return {name: list(map(self._path, paths)) for name, paths in inputs.items()}

        return paths

    def outputs(self, rule: str) -> dict[str, str]:
        return {name: self._path(pattern) for name, pattern in OUTPUTS[rule].items()}

    def logs(self, rule: str) -> dict[str, str]:
        return {name: self._path(pattern) for name, pattern in log_patterns(rule).items()}

    def params(self, rule: str) -> dict[str, ByWildcards]:
        return {
            "settings": lambda wildcards: self._task(rule, wildcards).settings,
            "key": lambda wildcards: self._task(rule, wildcards).key,
        }

    def threads(self, rule: str) -> ByWildcards:
        return lambda wildcards: self._task(rule, wildcards).threads

    def resources(self, rule: str) -> dict[str, ByWildcards]:
        """Each retry doubles the memory and quadruples the time."""
        return {
            "mem_mb": lambda wildcards, attempt: self._task(rule, wildcards).megabytes * 2 ** (attempt - 1),
            "runtime": lambda wildcards, attempt: self._task(rule, wildcards).minutes * 4 ** (attempt - 1),
        }

    def conclude(self) -> None:
        """Name the failures in the summaries, and on standard error."""
        if self._lock is not None:
            from epsdelta.workflow.conclusion import conclude
            from epsdelta.workflow.overview import failure_lines

            with _plain_errors():
                print(*failure_lines(conclude(self._root, self._plan)), sep="\n", file=sys.stderr)

    def _make_plan(self, config: dict[str, Any], base: Path) -> Plan:
        # Cluster jobs parse the Snakefile too, and need none of the numerical libraries for that.
        from epsdelta.workflow.configuration import read_configuration
        from epsdelta.workflow.planning import make_plan

        if {"{", "}"} & set(config["output"]):
            raise ProblemError("output: Snakemake takes braces for wildcards. `epsdelta run` accepts them.")
        return make_plan(read_configuration(config, base))

    def _open_folder(self) -> None:
        """Input functions are the first place where a real run differs from a dry one or a query."""
        is_real = self._workflow.executor_plugin is not None and not self._workflow.dryrun
        if self._owns_folder and is_real and self._lock is None:
            from epsdelta.workflow.folder import open_folder

            with _plain_errors():
                self._lock = open_folder(self._root, self._plan)

    def _task(self, rule: str, wildcards: Any) -> Task:
        try:
            return self._tasks[rule, frozenset(wildcards.items())]
        except KeyError:
            owner = wildcards.get("folder")
            with _plain_errors():
                raise ProblemError(
                    self._plan.refusals.get(owner)
                    or f"The configuration has no {rule} job for {', '.join(wildcards)}."
                ) from None

    def _path(self, path: str) -> str:
        return (self._root / path).as_posix()


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Snakemake would bury the message in a traceback, and a SystemExit in one of its event loop's."""
    try:
        yield
    except EpsdeltaError as error:
        print(error, file=sys.stderr, flush=True)
        os._exit(2 if isinstance(error, ProblemError) else 1)


def _make_interpreter_callable() -> None:
    """Snakemake puts ``sys.executable`` into shell commands unquoted, so an awkward path goes to PATH."""
    if shlex.quote(sys.executable) != sys.executable:
        interpreter = Path(sys.executable)
        os.environ["PATH"] = f"{interpreter.parent}{os.pathsep}{os.environ.get('PATH', '')}"
        sys.executable = interpreter.name
