#!/bin/bash
#SBATCH --job-name=rpm-hpc-weak
#SBATCH --time=00:30:00
#SBATCH --exclusive
# usage: sbatch --ntasks=256 slurm/weak.sbatch --size 128 [options of `rpm-hpc scale`]
# The same voxels per rank on ever more ranks, slab against pencil.
set -euo pipefail
# SLURM runs a copy of this script, but knows where the original is. A busy controller may not answer at once.
for pause in 1 2 4 8 16; do record=$(scontrol show job "$SLURM_JOB_ID") && break || sleep "$pause"; done
here=$(dirname "$(sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' <<<"$record" | head -n 1)")
. "$here/job.sh"
study weak "$@"
