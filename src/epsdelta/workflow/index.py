"""The two files at the top of an output folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epsdelta.report.index_page import write_index
from epsdelta.workflow.layout import OUTPUTS
from epsdelta.workflow.overview import read_summaries, study_name, write_overview


def gather_summaries(root: Path, settings: Mapping[str, Any], draft: Path) -> None:
    summaries, outputs = read_summaries(root, settings), OUTPUTS["gather_summaries"]
    studies = [study_name(owner) for owner, _ in settings["owners"] if owner not in settings["refusals"]]
    write_overview(summaries, draft / outputs["overview"])
    write_index(summaries, draft / outputs["index_page"], list(filter(None, studies)))
