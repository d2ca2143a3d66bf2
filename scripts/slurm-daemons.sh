# What scripts/local-slurm and scripts/cluster share. They set $folder, which holds SLURM's files, first.
export SLURM_CONF=$folder/slurm.conf PATH=$PATH:/usr/sbin

# usage: configure_slurm FOLDER <<<"lines of slurm.conf that name the controller and the nodes"
# Each daemon keeps its sockets and its spool in FOLDER, as its own host sees that.
configure_slurm() {
  local own=$1 release
  mkdir -p "$folder/state"
  (umask 077 && head -c 1024 /dev/urandom >"$folder/munge.key")
  cat - /dev/fd/3 >"$SLURM_CONF" 3<<CONF
ClusterName=local
SlurmUser=$(id -un)
AuthType=auth/munge
# A requeued job waits until its old credential has expired.
AuthInfo=socket=$own/munge.socket,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$own/spool
SlurmctldPidFile=$own/slurmctld.pid
SlurmdPidFile=$own/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
  # SLURM would otherwise ask systemd for a control group. Releases before 24.05 have no "disabled", but their
  # plugin for version 1 does nothing until another plugin uses it.
  release=$(slurmd -V | grep -oE '[0-9]+' | sed -n 1p)
  if ((release >= 24)); then echo CgroupPlugin=disabled; else echo CgroupPlugin=cgroup/v1; fi >"$folder/cgroup.conf"
}

# usage: start_munge FOLDER
start_munge() {
  local own=$1
  mkdir -p "$own/spool"
  munged --force --key-file="$folder/munge.key" --socket="$own/munge.socket" --pid-file="$own/munged.pid" \
    --log-file="$own/munged.log" --seed-file="$own/munged.seed" 2>>"$own/munged.log"
}

# Fails unless every node is ready for jobs within a minute.
await_idle_nodes() {
  local deadline=$((SECONDS + 60))
  until [[ $(timeout 5 sinfo --noheader --format=%T 2>/dev/null) == idle ]]; do
    ((SECONDS < deadline)) || return 1
    sleep 0.2
  done
}
