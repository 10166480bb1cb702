from epsdelta.control.validation import Validation
from epsdelta.record import Record
from epsdelta.workflow.job import running
from epsdelta.workflow.overview import write_summary
from epsdelta.workflow.summary import summarize

with running(snakemake) as job:
    summary = summarize(job.load("result", Record), job.load("validation", Validation))
    write_summary(summary, job.output("summary"))
