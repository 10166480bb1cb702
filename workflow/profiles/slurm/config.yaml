# Memory, threads and run time come from each problem's size, and a retry raises them.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
# squeue also works on a cluster without accounting.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
seconds-between-status-checks: 5
