from epsdelta.logic import translate_formula
from epsdelta.workflow.job import running

with running(snakemake) as job:
    job.save("automaton", translate_formula(job.settings["formula"]))
