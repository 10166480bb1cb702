from epsdelta.problem import Problem
from epsdelta.workflow.job import running

with running(snakemake) as job:
    job.save("model", Problem(job.settings["model"], regions={}, formula="true").model)
