# What the batch scripts share. They set $here to this folder first.
. "${RPM_HPC_SITE:-$here/site.sh}"

# From SLURM 22.05 to 23.02, srun takes the job's --cpus-per-task only under this name.
if [[ -n ${SLURM_CPUS_PER_TASK:-} ]]; then export SRUN_CPUS_PER_TASK=${SRUN_CPUS_PER_TASK:-$SLURM_CPUS_PER_TASK}; fi

# Runs a command until it succeeds, for half a minute at most: a busy controller fails some calls.
persist() {
  local pause
  for pause in 1 2 4 8 16; do
    "$@" && return
    sleep "$pause"
  done
  "$@"
}

# The seconds that a job has left; nothing if it has no limit. Fails if SLURM does not say.
seconds_left() {
  local left record
  left=$(squeue --noheader --jobs="$1" --format=%L) || left=
  if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    local days=0${BASH_REMATCH[2]} hours=0${BASH_REMATCH[4]} minutes=${BASH_REMATCH[5]} seconds=${BASH_REMATCH[6]}
    echo $(((10#$days * 24 + 10#$hours) * 3600 + 10#$minutes * 60 + 10#$seconds))
  elif [[ $left != UNLIMITED ]]; then
    record=$(SLURM_TIME_FORMAT=%s scontrol show job "$1") || return
    if [[ $record == *TimeLimit=UNLIMITED* ]]; then return 0; fi
    [[ $record =~ [[:space:]]EndTime=([0-9]+)[[:space:]] ]] || return
    echo $((BASH_REMATCH[1] - $(date +%s)))
  fi
}

# usage: is_stalled FILE "in load 0, iteration 57"; FILE remembers where the job's last attempt stopped.
# True for the second attempt in a row that got no further than the one iteration that every attempt makes.
is_stalled() {
  local file=$1 place=${2%iteration *} iteration=0 stalls=0 last_iteration last_place
  if [[ $2 =~ iteration\ ([0-9]+) ]]; then iteration=${BASH_REMATCH[1]}; fi
  if [[ -s $file ]]; then
    IFS='|' read -r stalls last_iteration last_place <"$file"
    if [[ $place == "$last_place" ]] && ((iteration == last_iteration || iteration == last_iteration + 1)); then
      stalls=$((stalls + 1))
    else
      stalls=0
    fi
  fi
  if echo "$stalls|$iteration|$place" >"$file"; then
    ((stalls >= 2))
  else
    ((${SLURM_RESTART_COUNT:-0} >= 20)) # without a record, only a count can end it
  fi
}

# Runs `rpm-hpc run "$@"` until shortly before the job's limit, and requeues the job if it is not done.
solve() {
  # An array's last task has the array's own id, which would requeue all of it.
  local job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
  job=${job:-$SLURM_JOB_ID}
  local history=.rpm-hpc-job-$job limit=() left margin messages stopped status=0
  if ! left=$(persist seconds_left "$job"); then
    echo "SLURM does not tell job $job its time limit, so it could not stop in time; submit it again" >&2
    return 1
  fi
  if [[ -n $left ]]; then
    margin=${RPM_HPC_MARGIN:-$((left < 150 ? 15 : left > 3000 ? 300 : left / 10))}
    limit=(--time-limit $((left > margin ? left - margin : 0)))
  fi

  messages=$(mktemp)
  # Standard error is copied on its way to the log. The copier outlasts the signals that ask a run to stop.
  {
    $RPM_HPC_LAUNCHER "$RPM_HPC" run "$@" --resume "${limit[@]}" 2>&1 >&3 | (trap '' TERM USR1 && tee "$messages" >&2)
    status=${PIPESTATUS[0]}
  } 3>&1 || true
  stopped=$(sed -n 's/.*rpm-hpc: stopped on \(a signal\|the time limit\) \([^;]*\); .* again with --resume.*/\2/p' "$messages")
  rm -f "$messages"
  # The message comes once the checkpoint is whole. After that, it is no failure if the launcher kills a rank.
  if [[ -n $stopped ]]; then status=75; fi

  if ((status == 75)) && is_stalled "$history" "$stopped"; then
    echo "job $job makes no progress within its time limit, and is not requeued; submit it with a longer --time" >&2
    status=1
  fi
  if ((status == 75)); then
    echo "requeueing job $job" >&2
    persist scontrol requeue "$job" || echo "job $job could not be requeued; submit it again, and it will resume" >&2
  else
    rm -f "$history"
  fi
  return "$status"
}

# A scaling study on powers of two up to the job's tasks.
study() {
  "$RPM_HPC" scale "$@" --launcher "$RPM_HPC_LAUNCHER"
}
