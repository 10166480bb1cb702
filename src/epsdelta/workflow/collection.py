"""The stage files of a problem, read back as the parts of its record."""

from dataclasses import replace

from epsdelta.problem import Problem, dump_problem, with_settings
from epsdelta.record import Branch, Choice
from epsdelta.workflow.job import Job
from epsdelta.workflow.relation_files import RelationFile
from epsdelta.workflow.solution_files import AbstractionFile, StrategyFile


def read_choice(job: Job) -> Choice:
    """The search saw only what can change its outcome, so the rest of the problem is put back."""
    problem = Problem(**job.settings["problem"], name=job.settings["name"])
    if not job.reads("choice"):
        return Choice(problem)
    choice = job.load("choice", Choice)
    settings = replace(choice.problem.settings, simulation=problem.settings.simulation)
    return replace(choice, problem=with_settings(problem, settings))


def read_outcomes(job: Job) -> list[Branch | str]:
    """Per requested relation, its branch or the reason that it has none."""
    files = zip(
        job.load_all("relation", RelationFile),
        job.load_all("abstraction", AbstractionFile),
        job.load_all("strategy", StrategyFile),
        strict=True,
    )
    return [
        Branch(related.relation, finite.abstraction, solved.strategy)
        if related.relation and finite.abstraction and solved.strategy
        else related.failure
        for related, finite, solved in files
    ]


def reproducing_file(choice: Choice) -> str:
    comments = ["This problem reproduces result.nc. Edit a copy: epsdelta writes this file."]
    if choice.stop:
        comments.append(f"The search for its settings stopped because {choice.stop}.")
    return "".join(f"# {comment}\n" for comment in comments) + dump_problem(choice.problem)
