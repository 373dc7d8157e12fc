#!/bin/bash
# Submit with `sbatch cluster.slurm`. Install holod_jl and an mpi4py built for the site's MPI first:
# the extra `mpi` brings its own MPICH, which suits a single machine.
#SBATCH --job-name=holod
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem=0
#SBATCH --time=00:30:00

export OMP_NUM_THREADS=1
srun python -m mpi4py.futures cluster_mpi.py 2048
