# Your cluster's settings. Every script here reads this file, or the one that $RPM_HPC_SITE names.

# The modules that scripts/setup was run with:
# module load python openmpi fftw hdf5-parallel

# For slurm/submit and `rpm-hpc scale --submit`; sbatch reads these when it is called.
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# What starts the ranks: "srun --mpi=pmix" or "mpirun". `srun --mpi=list` shows what srun offers.
: "${RPM_HPC_LAUNCHER:=srun --mpi=pmix}"

# The command. This one is the checkout's own; give a full path if you copy this file elsewhere.
: "${RPM_HPC:=$(dirname "${BASH_SOURCE[0]}")/../.venv/bin/rpm-hpc}"

# Compiled kernels and FFT plans. Choose a shared folder that compute nodes can write to.
# export RPM_HPC_CACHE=$SCRATCH/rpm-hpc-cache

# Seconds before the job's limit by which the checkpoint should be written. Default: a tenth, 15 to 300.
# RPM_HPC_MARGIN=120

export OMP_NUM_THREADS=1
