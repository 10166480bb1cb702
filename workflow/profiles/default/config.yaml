# Snakemake applies this to every run. It looks for it through the `profiles` link beside the Snakefile.
keep-going: true
rerun-incomplete: true
# Snakemake's locks outlive a killed run. The output folder has a lock of its own, which does not.
nolock: true
scheduler: greedy
