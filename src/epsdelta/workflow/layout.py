"""The files of an output folder, by the rule that writes them. docs/workflow.md describes them."""

import hashlib
import re

from epsdelta.settings import RelationRequest

STATE = ".epsdelta"
ALIASES = f"{STATE}/aliases"
STUDIES = "studies"

OUTPUTS = {
    "define_model": {"model": "{folder}/model.nc"},
    "translate_formula": {"automaton": "{folder}/automaton.nc"},
    "choose_settings": {"choice": "{folder}/choice.nc", "settings": "{folder}/settings.nc"},
    "reduce_model": {"reduced_model": "{folder}/reduced_model.nc"},
    "quantify_reduction": {"reduction": "{folder}/relations/reduction.nc"},
    "lay_grid": {"grid": "{folder}/grid.nc"},
    "quantify_grid": {"grid_relation": "{folder}/relations/grid_{branch}.nc"},
    "compose_relations": {"relation": "{folder}/relations/composed_{branch}.nc"},
    "abstract_model": {"abstraction": "{folder}/abstraction_{branch}.nc"},
    "synthesize": {"strategy": "{folder}/strategy_{branch}.nc"},
    "bound_above": {"ceiling": "{folder}/ceiling.nc"},
    "collect_record": {"result": "{folder}/result.nc", "problem": "{folder}/problem.yaml"},
    "validate": {"validation": "{folder}/validation.nc"},
    "summarize": {"summary": "{folder}/summary.json"},
    "report": {"report": "{folder}/report.html"},
    "tabulate_study": {"table": STUDIES + "/{study}.csv", "plot": STUDIES + "/{study}.png"},
    "gather_summaries": {"overview": "summary.csv", "index_page": "index.html"},
    "check_outcome": {"passed": f"{STATE}/passed"},
}
# What a user takes for the answer, and so must not outlive the problem that it answers.
ANSWERING_RULES = ("collect_record", "validate", "summarize", "report", "tabulate_study")
FIGURES = "figures"


def outputs_of(rule: str, wildcards: dict[str, str]) -> dict[str, str]:
    return {name: pattern.format(**wildcards) for name, pattern in OUTPUTS[rule].items()}


def log_patterns(rule: str) -> dict[str, str]:
    """A job's progress lines, and its time and memory. Snakemake forbids ``benchmark:`` in cached rules."""
    wildcards = re.findall(r"\{\w+\}", next(iter(OUTPUTS[rule].values())))
    folder = wildcards.pop(0) if "{folder}" in wildcards else STATE
    stem = "_".join([rule, *wildcards])
    return {"lines": f"{folder}/logs/{stem}.log", "cost": f"{folder}/benchmarks/{stem}.tsv"}


def folder_for(name: str) -> str:
    """The problem's folder, or a link to it where Snakemake or a shell would misread the name."""
    if re.fullmatch(r"\w[\w.+-]*( [\w.+-]+)*", name):
        return name
    return f"{ALIASES}/{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def is_reserved(name: str) -> bool:
    return name.casefold() in (STATE, ".snakemake", *OUTPUTS["gather_summaries"].values())


def branch_name(request: RelationRequest | None) -> str:
    """``None`` stands for the one relation that the search for settings will choose."""
    if request is None:
        return "chosen"
    if request.is_cell:
        return "cell"
    name = f"delta_{request.delta!r}" if request.epsilon is None else f"epsilon_{request.epsilon!r}"
    return name.removesuffix(".0")
