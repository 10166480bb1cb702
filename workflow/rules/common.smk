from pathlib import Path

from epsdelta.workflow.binding import Binding

# Snakemake merges configurations key by key, which would add the default problems to a user's studies.
USES_DEFAULTS = not {"problems", "studies", "prepared"} & config.keys()
BASE = Path(workflow.basedir) if USES_DEFAULTS else Path()

if USES_DEFAULTS:

    configfile: BASE / "config" / "config.yaml"


config["output"] = str(config.get("output", "results"))

# The plan gives each job its files and its slice of the problem: see src/epsdelta/workflow/stage_graph.py.
plan = Binding(workflow, config, BASE)


wildcard_constraints:
    branch="[^/]+",
    study="[^/]+",
