#!/bin/bash
#SBATCH --job-name=rpm-hpc-solve
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# usage: sbatch --ntasks=64 slurm/solve.sbatch CASE [options of `rpm-hpc run`]
# Checkpoints before the time limit, and requeues itself until the case is done.
set -euo pipefail
# SLURM runs a copy of this script, but knows where the original is. A busy controller may not answer at once.
for pause in 1 2 4 8 16; do record=$(scontrol show job "$SLURM_JOB_ID") && break || sleep "$pause"; done
here=$(dirname "$(sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' <<<"$record" | head -n 1)")
. "$here/job.sh"
solve "$@"
