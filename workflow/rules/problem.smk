rule define_model:
    """The model in normal form."""
    input:
        unpack(plan.inputs("define_model")),
    output:
        **plan.outputs("define_model"),
    log:
        **plan.logs("define_model"),
    cache: plan.caching
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("define_model"),
    params:
        **plan.params("define_model"),
    script:
        "../scripts/define_model.py"


rule translate_formula:
    """The formula's minimal automaton."""
    input:
        unpack(plan.inputs("translate_formula")),
    output:
        **plan.outputs("translate_formula"),
    log:
        **plan.logs("translate_formula"),
    cache: plan.caching
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("translate_formula"),
    params:
        **plan.params("translate_formula"),
    script:
        "../scripts/translate_formula.py"


rule choose_settings:
    """The search for the settings that the problem leaves open."""
    input:
        unpack(plan.inputs("choose_settings")),
    output:
        **plan.outputs("choose_settings"),
    log:
        **plan.logs("choose_settings"),
    cache: plan.caching
    # It is the longest job, and every other stage of its problem waits for it.
    priority: 1
    conda:
        "../../environment.yml"
    threads: plan.threads("choose_settings")
    resources:
        **plan.resources("choose_settings"),
    params:
        **plan.params("choose_settings"),
    script:
        "../scripts/choose_settings.py"


rule reduce_model:
    """A model of lower order."""
    input:
        unpack(plan.inputs("reduce_model")),
    output:
        **plan.outputs("reduce_model"),
    log:
        **plan.logs("reduce_model"),
    cache: plan.caching
    group:
        "reduction"
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("reduce_model"),
    params:
        **plan.params("reduce_model"),
    script:
        "../scripts/reduce_model.py"


rule lay_grid:
    """The cells."""
    input:
        unpack(plan.inputs("lay_grid")),
    output:
        **plan.outputs("lay_grid"),
    log:
        **plan.logs("lay_grid"),
    cache: plan.caching
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        **plan.resources("lay_grid"),
    params:
        **plan.params("lay_grid"),
    script:
        "../scripts/lay_grid.py"
