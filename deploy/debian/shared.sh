# shellcheck shell=sh disable=SC2034
# What the package's scripts share. The build puts it at the top of each.
set -e

program=/usr/lib/stillwell
station=/etc/stillwell/station.toml
link=/etc/systemd/system/multi-user.target.wants/stillwell.service
# What install.sh makes.
script_home=/opt/stillwell
script_unit=/etc/systemd/system/stillwell.service

has_systemd() { [ -d /run/systemd/system ]; }

is_run_by_install_sh() { grep -qs "^ExecStart=$script_home/" "$script_unit"; }

# Whether the release that is now unpacked would start on the station file and the state.
accepts_station() {
    [ -e "$station" ] || return 0
    (cd / && runuser -u stillwell -- \
        env STATE_DIRECTORY=/var/lib/stillwell STILLWELL_CACHE_DIR=/var/cache/stillwell \
        "$program/current/bin/python" -I "$program/current/preflight.py" "$station")
}
