from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"


rule all:
    input:
        plan.targets,


include: "workflow/rules/problem.smk"
include: "workflow/rules/relations.smk"
include: "workflow/rules/solutions.smk"
include: "workflow/rules/results.smk"


onerror:
    plan.conclude()
