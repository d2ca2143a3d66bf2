# What the batch scripts share. They set $here to this folder first.
. "${RPM_HPC_SITE:-$here/site.sh}"

# The seconds that the job has left; nothing if it has no limit.
seconds_left() {
  local left
  left=$(squeue --noheader --jobs="$1" --format=%L)
  [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return 0
  local part=("${BASH_REMATCH[@]}")
  echo $(((10#0${part[2]} * 24 + 10#0${part[4]}) * 3600 + 10#${part[5]} * 60 + 10#${part[6]}))
}

# Runs `rpm-hpc run "$@"` until shortly before the job's limit, and requeues the job if it is not done.
solve() {
  # An array's last task has the array's own id, which would requeue all of it.
  local job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID} limit=() left margin status=0
  job=${job:-$SLURM_JOB_ID}
  left=$(seconds_left "$job")
  if [[ -n $left ]]; then
    margin=${RPM_HPC_MARGIN:-$((left < 150 ? 15 : left > 3000 ? 300 : left / 10))}
    limit=(--time-limit $((left > margin ? left - margin : 0)))
  fi
  $RPM_HPC_LAUNCHER "$RPM_HPC" run "$@" --resume "${limit[@]}" || status=$?
  if ((status == 75)); then
    echo "requeueing job $job" >&2
    scontrol requeue "$job"
  fi
  return "$status"
}

# A scaling study on powers of two up to the job's tasks.
study() {
  "$RPM_HPC" scale "$@" --launcher "$RPM_HPC_LAUNCHER"
}
