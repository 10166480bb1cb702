"""The library behind the Snakemake rules: what to run, where it goes, and what may be reused."""
