from epsdelta.workflow.job import running
from epsdelta.workflow.study_table import tabulate_study

with running(snakemake) as job:
    tabulate_study(job.root, job.settings, job.output("table"), job.output("plot"), failures={})
