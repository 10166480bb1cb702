"""An output folder made ready for a run: locked, checked for other people's files, rid of stale ones."""

import fcntl
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import IO

from epsdelta.errors import EpsdeltaError
from epsdelta.workflow.layout import ALIASES, ANSWERING_RULES, FIGURES, STATE, outputs_of
from epsdelta.workflow.ledger import Claim, Ledger
from epsdelta.workflow.overview import failed_summary, write_summary
from epsdelta.workflow.plan import Plan

# The key of a file that records a failure. No task has it, so the next run tries again.
FAILED = "failed"


def open_folder(root: Path, plan: Plan) -> IO[str]:
    """Return the folder's lock. It lasts until it is closed or the process ends, however that happens."""
    try:
        (root / STATE).mkdir(parents=True, exist_ok=True)
        lock = (root / STATE / "lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _prepare(Ledger(root), plan)
        except BaseException:
            lock.close()
            raise
    except BlockingIOError:
        raise EpsdeltaError(
            f"Another run is using {root}. Wait for it to end, or use another output folder."
        ) from None
    except OSError as error:
        raise EpsdeltaError(f"Cannot write {error.filename or root}: {error.strerror}.") from error
    return lock


def _prepare(ledger: Ledger, plan: Plan) -> None:
    _link_awkward_names(ledger.root, plan)
    held, wanted = ledger.claims(), _claims_of(plan)
    _refuse_foreign_files(ledger, held, wanted, plan.sources)
    stale = [path for path, claim in held.items() if _is_stale(claim, wanted.get(path), plan)]
    for path in stale:
        _remove(ledger, path, held.pop(path), plan.sources)
    for path in wanted:
        if path.endswith(".nc"):
            _remove_if_damaged(ledger.root / path)
    for task in plan.tasks:  # a log without outputs will then tell of this run
        if not all((ledger.root / path).exists() for path in task.outputs.values()):
            ledger.remove(task.logs["lines"])
    for leftovers in (ledger.drafts, ledger.failures):
        shutil.rmtree(leftovers, ignore_errors=True)
    ledger.record(held | wanted)
    plan.write(ledger.root)
    with ledger.drafting() as draft:
        for owner, reason in plan.refusals.items():
            summary = failed_summary(plan.names[owner], [reason], wrong_input=True)
            write_summary(summary, draft / _summary_path(owner))


def _link_awkward_names(root: Path, plan: Plan) -> None:
    for owner, name in plan.names.items():
        if (root / name).exists() and not (root / name).is_dir():
            raise Ledger(root).refusal([name])
        if owner.startswith(ALIASES):
            (root / name).mkdir(exist_ok=True)
            (root / ALIASES).mkdir(exist_ok=True)
            if not (root / owner).is_symlink():
                (root / owner).symlink_to(Path("..", "..", name))


def _summary_path(owner: str) -> str:
    return outputs_of("summarize", {"folder": owner})["summary"]


def _claims_of(plan: Plan) -> dict[str, Claim]:
    claims = {_summary_path(owner): Claim(owner, "summarize", FAILED) for owner in plan.refusals}
    for task in plan.tasks:
        for path in (*task.outputs.values(), *task.logs.values()):
            claims[path] = Claim(task.owner, task.rule, task.key)
    return claims


def _refuse_foreign_files(
    ledger: Ledger, held: dict[str, Claim], wanted: dict[str, Claim], sources: list[str]
) -> None:
    """Snakemake deletes a job's outputs unseen, so this comes before it starts."""
    present = [path for path in wanted if os.path.lexists(ledger.root / path)]
    for path in present:
        if str(ledger.shown(path)) in sources:
            raise EpsdeltaError(
                f"{ledger.shown(path)} is a problem to solve, and this run would overwrite it. "
                "Copy it elsewhere, or use another output folder."
            )
    if foreign := [path for path in present if path not in held or not ledger.is_ours(path)]:
        raise ledger.refusal(foreign)


def _is_stale(held: Claim, wanted: Claim | None, plan: Plan) -> bool:
    if wanted is not None:
        return held != wanted
    if held.owner in plan.refusals:  # a typing error must not cost the stages that will be valid again
        return held.rule in ANSWERING_RULES
    return held.owner in plan.names


def _remove(ledger: Ledger, path: str, claim: Claim, sources: list[str]) -> None:
    paths = [path]
    if claim.rule == "report":
        figures = (ledger.root / claim.owner / FIGURES).glob("*.png")
        paths = [f"{claim.owner}/{FIGURES}/{figure.name}" for figure in figures] + paths
    for stale in paths:
        if str(ledger.shown(stale)) not in sources:
            ledger.remove(stale)
            for parent in Path(stale).parents:
                if not parent.as_posix().startswith(f"{claim.owner}/"):
                    break
                with suppress(OSError):  # it is not empty
                    (ledger.root / parent).rmdir()


def _remove_if_damaged(file: Path) -> None:
    """Opening finds a truncated file. Damage inside an array fails its checksum when a job reads it."""
    if not os.path.lexists(file):
        return
    import netCDF4  # a first run has nothing to open

    try:
        netCDF4.Dataset(file).close()
    except OSError:
        if file.is_symlink() and re.match(r"[0-9a-f]{64}", file.readlink().name):
            file.resolve().unlink(missing_ok=True)  # or the cache would serve it again
        file.unlink()
