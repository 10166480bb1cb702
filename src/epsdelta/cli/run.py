"""``epsdelta run``: plan the run, hand it to Snakemake in this process, and say how it went."""

import os
import re
import shutil
import sys
from contextlib import redirect_stderr
from importlib.util import find_spec
from pathlib import Path

from epsdelta.cli.outcome import describe_outcome
from epsdelta.errors import EpsdeltaError, ProblemError
from epsdelta.parallel import thread_count
from epsdelta.workflow.bundle import PROFILES, SNAKEFILE
from epsdelta.workflow.conclusion import conclude
from epsdelta.workflow.configuration import Configuration
from epsdelta.workflow.folder import open_folder
from epsdelta.workflow.layout import STATE
from epsdelta.workflow.ledger import Ledger
from epsdelta.workflow.overview import failure_lines
from epsdelta.workflow.plan import interruption
from epsdelta.workflow.planning import make_plan

_QUOTED_LOG_LINES = 6
# Snakemake catches Ctrl-C itself, and leaves no other sign of it.
_INTERRUPTION_IN_LOG = "on user request"
# Snakemake passes the folder's path to a cluster job through a shell that would expand these.
_UNQUOTED_ON_CLUSTERS = set("\"'`$\\")


def run_workflow(
    configuration: Configuration, output: Path, cores: str | None, profile: str | None, cache: Path | None
) -> int:
    if output.exists() and not output.is_dir():
        raise ProblemError(f"{output} is a file. The output must be a folder.")
    if profile == "slurm" and set(str(output.resolve())) & _UNQUOTED_ON_CLUSTERS:
        raise ProblemError(f"{output.resolve()}: on Slurm, the path cannot hold quotes, `$` or a backslash.")
    options = _profile_options(profile, cores)
    plan = make_plan(configuration, on_this_machine=profile is None)
    for refusal in plan.refusals.values():
        print(refusal, file=sys.stderr)
    has_work = len(plan.refusals) < len(plan.names)
    if not has_work and not (output / STATE).is_dir():
        return 2

    log = output / STATE / "snakemake.log"
    with open_folder(output, plan):
        succeeded = has_work and _call_snakemake(output, options + _cache_options(cache), log)
        interrupted = has_work and _INTERRUPTION_IN_LOG in log.read_text("utf-8")
        summaries = conclude(output, plan, interrupted)
    if not has_work:
        return 2
    print(describe_outcome(summaries, plan, output), flush=True)
    refused = [plan.names[owner] for owner in plan.refusals]
    failures = failure_lines([summary for summary in summaries if summary["problem"] not in refused])
    if interrupted and not failures:
        failures.append(interruption("The work"))
    elif not (succeeded or interrupted or Ledger(output).failures.exists()):  # no job has given a reason
        failures.append(_snakemake_complaint(log))
    for failure in failures:
        print(failure, file=sys.stderr)
    return 2 if any(summary.get("wrong_input") for summary in summaries) else 1 if failures else 0


def _profile_options(profile: str | None, cores: str | None) -> list[str]:
    if profile is None:
        return ["--profile", "none", "--cores", cores or str(thread_count())]
    if any(Path(profile).glob("*.yaml")) or Path(profile).is_file():
        profile = str(Path(profile).resolve())
    elif profile == "slurm":
        if find_spec("snakemake_executor_plugin_slurm") is None:
            raise EpsdeltaError("--profile slurm needs `pip install snakemake-executor-plugin-slurm`.")
        if shutil.which("sbatch") is None:
            raise EpsdeltaError("--profile slurm needs a machine that can submit jobs: there is no `sbatch`.")
        profile = str(PROFILES / profile)
    else:
        from snakemake.cli import get_profile_dir

        if get_profile_dir(profile) is None:
            raise ProblemError(f"--profile: `{profile}` is neither `slurm` nor a Snakemake profile.")
    return ["--profile", profile] + (["--cores", cores] if cores else [])


def _cache_options(cache: Path | None) -> list[str]:
    if cache is None:
        return []
    cache.mkdir(parents=True, exist_ok=True)
    os.environ["SNAKEMAKE_OUTPUT_CACHE"] = str(cache.resolve())
    return ["--cache"]


def _call_snakemake(output: Path, options: list[str], log: Path) -> bool:
    """Snakemake's messages go to the log. Its jobs keep the terminal, for their progress."""
    arguments = ["--snakefile", str(SNAKEFILE), "--workflow-profile", str(PROFILES / "default")]
    # The jobs run in the output folder, so that no character of its path can be taken for a wildcard.
    arguments += ["--directory", str(output.resolve()), "--config", "output=.", "prepared=true"]
    with log.open("w", encoding="utf-8", errors="replace", buffering=1) as file, redirect_stderr(file):
        from snakemake.cli import main  # slow to import, and a wrong file is refused without it

        try:
            main([*arguments, "--nocolor", *options])
        except SystemExit as stop:
            return not stop.code
    return True


def _snakemake_complaint(log: Path) -> str:
    lines = [
        line for line in log.read_text("utf-8").splitlines() if re.match(r"(?!Traceback|  File )\s*\S", line)
    ]
    return "\n".join([f"Snakemake stopped. {log} ends with:", *lines[-_QUOTED_LOG_LINES:]])
