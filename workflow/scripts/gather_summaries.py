from epsdelta.workflow.index import gather_summaries
from epsdelta.workflow.job import running

with running(snakemake) as job:
    gather_summaries(job.root, job.settings, job.draft)
