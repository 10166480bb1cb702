rule abstract_model:
    """The inputs and labels of the finite model."""
    input:
        unpack(plan.inputs("abstract_model")),
    output:
        **plan.outputs("abstract_model"),
    log:
        **plan.logs("abstract_model"),
    cache: plan.caching
    group:
        "solution"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("abstract_model"),
    params:
        **plan.params("abstract_model"),
    script:
        "../scripts/abstract_model.py"


rule synthesize:
    """The lower bounds, and the policy that achieves them."""
    input:
        unpack(plan.inputs("synthesize")),
    output:
        **plan.outputs("synthesize"),
    log:
        **plan.logs("synthesize"),
    cache: plan.caching
    group:
        "solution"
    conda:
        "../../environment.yml"
    threads: plan.threads("synthesize")
    resources:
        **plan.resources("synthesize"),
    params:
        **plan.params("synthesize"),
    script:
        "../scripts/synthesize.py"


rule bound_above:
    """The upper bounds, which hold for every controller."""
    input:
        unpack(plan.inputs("bound_above")),
    output:
        **plan.outputs("bound_above"),
    log:
        **plan.logs("bound_above"),
    cache: plan.caching
    conda:
        "../../environment.yml"
    threads: plan.threads("bound_above")
    resources:
        **plan.resources("bound_above"),
    params:
        **plan.params("bound_above"),
    script:
        "../scripts/bound_above.py"
