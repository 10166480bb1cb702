from epsdelta.control.validation import Validation
from epsdelta.record import Record
from epsdelta.report.problem_page import StageCost, write_report
from epsdelta.workflow.job import read_cost, running

with running(snakemake) as job:
    # A stage that came from the cache has no cost here.
    measured = [
        (stage, job.root / path) for stage, path in job.settings["costs"] if (job.root / path).exists()
    ]
    costs = [StageCost(stage, *read_cost(path)) for stage, path in measured]
    record, validation = job.load("result", Record), job.load("validation", Validation)
    write_report(record, validation, costs, job.output("report").parent)
