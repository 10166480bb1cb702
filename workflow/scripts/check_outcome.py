from epsdelta.errors import EpsdeltaError
from epsdelta.workflow.job import running
from epsdelta.workflow.overview import failure_lines, read_summaries

with running(snakemake) as job:
    if failures := failure_lines(read_summaries(job.root, job.settings)):
        raise EpsdeltaError("\n".join(failures))
    job.output("passed").touch()
