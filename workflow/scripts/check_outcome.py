from epsdelta.workflow.job import FailedEarlierError, running
from epsdelta.workflow.overview import failure_lines, read_summaries

with running(snakemake) as job:
    if failures := failure_lines(read_summaries(job.root, job.settings)):
        raise FailedEarlierError("\n".join(failures))
    job.output("passed").touch()
