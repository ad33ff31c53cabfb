# Runs inside the guest of systemd_vm.py. It installs as docs/operations.md says.
set -eu
export PATH=/opt/navstream/bin:$PATH SYSTEMD_PAGER=
units="navstream-daemon navstream-agent@POTS"
trap 'journalctl -u navstream-daemon -u navstream-agent@POTS -o short-monotonic --no-hostname' EXIT
show() { systemctl show --value -p "$2" "$1"; }
await() { for _ in $(seq 150); do eval "$1" && return; sleep 1; done; echo "FAILED: $1"; exit 1; }

useradd --system --user-group navstream
install -d -m 750 -g navstream /etc/navstream
for unit in navstream-daemon navstream-agent@; do
    navstream example $unit.service > /etc/systemd/system/$unit.service
    mkdir /etc/systemd/system/$unit.service.d
    printf '[Service]\nWatchdogSec=30\n' > /etc/systemd/system/$unit.service.d/quick.conf
done
cd /etc/navstream
printf '[daemon]\ndata_dir = "/var/lib/navstream"\npublish_after_s = 0.1\n[health]\nclock_error_s = 0\n' > stations.toml
chgrp navstream stations.toml
systemctl daemon-reload

systemctl start navstream-daemon
navstream add-station POTS --config stations.toml --source serial:///dev/ttyS1 > agent-POTS.toml
printf '[health]\nclock_error_s = 0\n' >> agent-POTS.toml
systemctl start navstream-agent@POTS
echo "PASSED: both are ready"

daemon=$(show navstream-daemon MainPID)
systemctl reload $units
await '[ "$(show navstream-daemon StatusText)" = "health ok" ]'
await '[ "$(show navstream-agent@POTS StatusText)" = "health ok" ]'
echo "PASSED: a reload adds the station, and its serial data flows"
cp stations.toml good.toml
echo nonsense >> stations.toml
if systemctl reload navstream-daemon; then exit 1; fi
cat good.toml > stations.toml
[ "$(show navstream-daemon MainPID)" = "$daemon" ]
echo "PASSED: a bad config fails the reload, and the daemon runs on"

sleep 35
for unit in $units; do
    [ "$(show $unit NRestarts)" = 0 ]
    kill -STOP "$(show $unit MainPID)"
    await '[ "$(show $unit NRestarts)" = 1 ] && [ "$(show $unit SubState)" = running ]'
    echo "PASSED: the watchdog leaves $unit alone while it works, and restarts it when it hangs"
done

stop() {
    start=$(date +%s%N)
    systemctl stop "$1"
    [ "$(show "$1" Result)" = success ]
    echo "PASSED: $1 stops cleanly in $((($(date +%s%N) - start) / 1000000)) ms"
}
stop navstream-agent@POTS
await 'ls /var/lib/navstream/archive/2025/001/*.nc.gz > /dev/null 2>&1'
stop navstream-daemon
navstream verify /var/lib/navstream
echo "ALL PASSED"
