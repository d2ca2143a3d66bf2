#!/bin/bash
#SBATCH --job-name=rpm-hpc-array
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# usage: sbatch --array=0-9 --ntasks=16 slurm/array.sbatch cases/*.toml
# Task i solves the i-th case, from 0, as solve.sbatch does. Each result is written beside its case.
set -euo pipefail
# SLURM runs a copy of this script, but knows where the original is. A busy controller may not answer at once.
for pause in 1 2 4 8 16; do record=$(scontrol show job "$SLURM_JOB_ID") && break || sleep "$pause"; done
here=$(dirname "$(sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' <<<"$record" | head -n 1)")
. "$here/job.sh"
cases=("$@")
file=${cases[${SLURM_ARRAY_TASK_ID:?submit with --array=0-$(($# - 1))}]:?the array has more tasks than cases}
solve "$file" --output "${file%.toml}.result.h5"
