#!/bin/bash
# sbatch docs/cluster/job.slurm CASE OUTPUT
# Runs until shortly before the time limit, then puts itself back in the queue until the run has finished.
#SBATCH --ntasks=32
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# A failed run ends the script here, and is not queued again.
srun --kill-on-bad-exit fevege run "$1" --output "$2" --resume

if grep -q '"status": "interrupted"' "$2/summary.json" && grep -q SIGUSR1 "$2/summary.json"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
