#!/bin/bash
# Runs once in a virtual machine that boots with an earlier release in service, from install.sh.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO"; journalctl --no-pager -n 60 -u stillwell' ERR
set -x

station=/etc/stillwell/station.toml
process() { systemctl show --property MainPID --value stillwell; }
runs_from() { grep --quiet --text "$1" "/proc/$(process)/cmdline"; }
fails() { ! "$@"; }
spoil() { sed -i s/diameter/diametre/ $station; }
mend() { sed -i s/diametre/diameter/ $station; }
# A new record, not a retained one, with the flow that the simulator's level gives.
measures() {
    grep --max-count 1 "\"flow\":${1:-0.072}" \
        < <(mosquitto_sub -h 127.0.0.1 -R -W 600 -t stillwell/ps12/flow/overflow)
}

systemd-run /opt/stillwell/current/bin/stillwell-sim --level 2.4 --noise 0
measures
runs_from /opt/stillwell

: A package that refuses the station leaves the earlier release measuring
sed -i /^kernel/d $station
before=$(process)
spoil
fails apt-get install --yes /srv/stillwell_*.deb
[[ $(process) == "$before" ]]
mend
dpkg --configure stillwell
runs_from /usr/lib/stillwell
systemctl is-enabled stillwell
measures
hash -r
(stillwell status $station --json || true) | grep '"kernel": "compiled"'
grep VmRSS "/proc/$(process)/status"

: Reloads
before=$(process)
spoil
fails systemctl reload stillwell
measures
mend
sed -i 's/"2.10 m"/"2.50 m"/' $station
systemctl reload stillwell
measures 0.0,
sed -i 's/"2.50 m"/"2.10 m"/' $station
systemctl reload stillwell
[[ $(process) == "$before" ]]

: What root leaves in the state folder does not stop the daemon
systemctl stop stillwell
chown -R root: /var/lib/stillwell/*
systemctl start stillwell
[[ -z $(find /var/lib/stillwell ! -user stillwell) ]]
measures

: An upgrade is undone if it refuses the station, and otherwise restarts the service
before=$(process)
spoil
fails dpkg --install /srv/later.deb
[[ $(process) == "$before" && -z $(dpkg --audit) ]]
measures
mend
dpkg --install /srv/later.deb
[[ $(process) != "$before" ]]
measures
stillwell report $station

: Removal, and back to install.sh
apt-get purge --yes stillwell
fails systemctl is-active stillwell
/srv/source/deploy/install.sh --go-back
runs_from /opt/stillwell
systemctl is-enabled stillwell
measures
before=$(process)
# The release before that is 0.1.0, which cannot open the journal any more.
fails /srv/source/deploy/install.sh --go-back
[[ $(process) == "$before" ]]
/srv/source/deploy/install.sh --uninstall
fails systemctl is-active stillwell
[[ -s /var/lib/stillwell/journal.sqlite && -s $station ]]
echo "ALL PASSED"
