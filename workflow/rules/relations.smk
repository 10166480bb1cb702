rule quantify_reduction:
    """The lambda-sweep that relates the reduced model to the full one."""
    input:
        unpack(plan.inputs("quantify_reduction")),
    output:
        **plan.outputs("quantify_reduction"),
    log:
        **plan.logs("quantify_reduction"),
    cache: plan.caching
    group:
        "reduction"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("quantify_reduction"),
    params:
        **plan.params("quantify_reduction"),
    script:
        "../scripts/quantify_reduction.py"


rule quantify_grid:
    """The lambda-sweep for one requested delta or epsilon."""
    input:
        unpack(plan.inputs("quantify_grid")),
    output:
        **plan.outputs("quantify_grid"),
    log:
        **plan.logs("quantify_grid"),
    cache: plan.caching
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("quantify_grid"),
    params:
        **plan.params("quantify_grid"),
    script:
        "../scripts/quantify_grid.py"


rule compose_relations:
    """The two relations as one, by transitivity."""
    input:
        unpack(plan.inputs("compose_relations")),
    output:
        **plan.outputs("compose_relations"),
    log:
        **plan.logs("compose_relations"),
    cache: plan.caching
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("compose_relations"),
    params:
        **plan.params("compose_relations"),
    script:
        "../scripts/compose_relations.py"
