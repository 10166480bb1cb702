import sys

from epsdelta.control.validation import validate
from epsdelta.record import Record
from epsdelta.workflow.job import running

with running(snakemake) as job:
    record = job.load("result", Record)
    validation = validate(record, record.problem.settings.simulation)
    job.save("validation", validation)
    if validation.failures:  # check_outcome fails the workflow, once the report has the evidence
        print(f"{record.problem.name}: the simulation contradicts the result.", file=sys.stderr, flush=True)
