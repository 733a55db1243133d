#!/usr/bin/env bash
# Start a one-node Slurm on 127.0.0.1, run tests/on_slurm.py against it, and stop it again.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
conf=/etc/slurm/slurm.conf # job steps drop SLURM_CONF, so no other place works

refuse() { echo "test-cluster: $*" >&2; exit 1; }
for own in "$conf" /etc/slurm-llnl/slurm.conf /run/slurm/conf /usr/local/etc/slurm.conf "${SLURM_CONF:-}"; do
    if [ -e "$own" ] || [ -L "$own" ]; then
        refuse "this machine has a Slurm configuration of its own ($own), which is left alone"
    fi
done
[ "$(id -u)" = 0 ] || refuse "it needs root, to install and start Slurm; use a container or a VM"

if ! command -v slurmctld > /dev/null || ! command -v slurmd > /dev/null || ! command -v munged > /dev/null; then
    command -v apt-get > /dev/null || refuse "it installs Slurm with apt-get, which is not here"
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq
    apt-get install -qq -y --no-install-recommends slurmctld slurmd slurm-client munge > /dev/null
fi

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
    set +e
    if [ "${#daemons[@]}" -gt 0 ]; then
        timeout 10 scancel --partition test
        kill "${daemons[@]}"
        wait "${daemons[@]}"
    fi
    grep -qsF "$state" "$conf" && rm "$conf"
    rm -rf "$state"
}
trap stop EXIT
trap 'exit 130' INT TERM

node=$(hostname -s)
mkdir -p "$(dirname "$conf")" "$state/controller" "$state/node"
set -o noclobber
cat > "$conf" << END
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 State=UNKNOWN
PartitionName=test Nodes=$node Default=YES MaxTime=INFINITE State=UP
END

(umask 077 && head -c 1024 /dev/urandom > "$state/munge.key")
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2> "$state/munge.log" &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge.socket" ] || sleep 0.1; done
slurmctld -D > "$state/controller.log" 2>&1 &
daemons+=($!)
slurmd -D -N "$node" > "$state/node.log" 2>&1 &
daemons+=($!)

idle() { [ "$(timeout 5 sinfo --noheader --format %t 2> /dev/null)" = idle ]; }
for _ in $(seq 30); do idle || sleep 1; done
idle || { tail "$state"/*.log >&2; refuse "Slurm did not start"; }

cd "$root"
pytest -q -s tests/on_slurm.py
