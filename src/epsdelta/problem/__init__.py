"""Problems: the file format, its checks and its messages."""

from epsdelta.problem.definition import Problem, with_settings
from epsdelta.problem.loading import load_problem, load_problems
from epsdelta.problem.printing import describe_problem, dump_problem
from epsdelta.problem.schema import json_schema

__all__ = [
    "Problem",
    "describe_problem",
    "dump_problem",
    "json_schema",
    "load_problem",
    "load_problems",
    "with_settings",
]
