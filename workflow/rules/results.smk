rule collect_record:
    """The self-contained result, and a problem file that reproduces it."""
    input:
        unpack(plan.inputs("collect_record")),
    output:
        **plan.outputs("collect_record"),
    log:
        **plan.logs("collect_record"),
    group:
        "delivery"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("collect_record"),
    params:
        **plan.params("collect_record"),
    script:
        "../scripts/collect_record.py"


rule validate:
    """The Monte Carlo check of the bounds."""
    input:
        unpack(plan.inputs("validate")),
    output:
        **plan.outputs("validate"),
    log:
        **plan.logs("validate"),
    group:
        "delivery"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("validate"),
    params:
        **plan.params("validate"),
    script:
        "../scripts/validate.py"


rule summarize:
    """The problem's figures, as JSON."""
    input:
        unpack(plan.inputs("summarize")),
    output:
        **plan.outputs("summarize"),
    log:
        **plan.logs("summarize"),
    group:
        "delivery"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("summarize"),
    params:
        **plan.params("summarize"),
    script:
        "../scripts/summarize.py"


rule report:
    """The problem's page and its figures."""
    input:
        unpack(plan.inputs("report")),
    output:
        **plan.outputs("report"),
    log:
        **plan.logs("report"),
    group:
        "delivery"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("report"),
    params:
        **plan.params("report"),
    script:
        "../scripts/report.py"


rule tabulate_study:
    """The table and the plot of a parameter study."""
    input:
        unpack(plan.inputs("tabulate_study")),
    output:
        **plan.outputs("tabulate_study"),
    log:
        **plan.logs("tabulate_study"),
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("tabulate_study"),
    params:
        **plan.params("tabulate_study"),
    script:
        "../scripts/tabulate_study.py"


rule gather_summaries:
    """The table and the page over all problems."""
    input:
        unpack(plan.inputs("gather_summaries")),
    output:
        **plan.outputs("gather_summaries"),
    log:
        **plan.logs("gather_summaries"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("gather_summaries"),
    params:
        **plan.params("gather_summaries"),
    script:
        "../scripts/gather_summaries.py"


rule check_outcome:
    """Fails the workflow if any summary holds a failure."""
    input:
        unpack(plan.inputs("check_outcome")),
    output:
        **plan.outputs("check_outcome"),
    log:
        **plan.logs("check_outcome"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("check_outcome"),
    params:
        **plan.params("check_outcome"),
    script:
        "../scripts/check_outcome.py"
