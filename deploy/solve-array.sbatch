#!/bin/bash
# One shard of `snfp solve -o OUT.h5` in each task of a Slurm job array. For 8 shards:
#
#     job=$(sbatch --parsable --array=1-8 solve-array.sbatch 8 IN OUT.h5 [flags of snfp solve])
#     sbatch --dependency=afterany:$job --wrap 'snfp merge OUT.h5'
#
# `snfp` must be on the PATH, and the files where every node sees them. A task that is stopped
# keeps its results. To resume, submit again with the shards that the merge names, as in
# --array=2,5-7: that is why their number is an argument, and not taken from the array.
#
#SBATCH --job-name=snfp
#SBATCH --cpus-per-task=2
#SBATCH --mem=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=snfp-%A-%a.log
set -euo pipefail

if (($# < 3)) || [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    echo "usage: sbatch --array=1-N solve-array.sbatch N IN OUT.h5 [flags of snfp solve]" >&2
    exit 2
fi
shards=$1 input=$2 output=$3
shift 3

exec snfp solve "$input" -o "$output" --shard "$SLURM_ARRAY_TASK_ID/$shards" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" "$@"
