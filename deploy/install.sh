#!/usr/bin/env bash
# Installs, upgrades or removes Stillwell as a service on Debian or Raspberry Pi OS. Safe to run again.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [--wheels FOLDER] [--station FILE] [--root FOLDER]
       sudo deploy/install.sh --go-back | --uninstall [--root FOLDER]
  --wheels FOLDER  install offline from these wheels (made with: pip wheel -c constraints.txt -w FOLDER .)
  --station FILE   the station file to start with, if there is none yet; the files it names come too
  --go-back        return to the release that was current before this one
  --uninstall      remove the program and the service; the settings and the data stay
  --root FOLDER    work under this folder, leaving the running system alone
TEXT
}
fail() { echo "install.sh: $1" >&2; exit 2; }

source=$(cd "$(dirname "$0")/.." && pwd)
root="" wheels="" station="" action=install_release python=${PYTHON:-python3}
while (($#)); do
    case $1 in
        --root | --wheels | --station)
            [[ -n ${2:-} ]] || fail "$1 needs a path"
            # A link is not followed: a station's paths start from the folder in which it is named.
            declare "${1#--}=$(realpath -ms -- "$2")"
            shift ;;
        --go-back) action=go_back ;;
        --uninstall) action=uninstall ;;
        -h | --help) usage; exit 0 ;;
        *) usage >&2; exit 2 ;;
    esac
    shift
done
[[ $root != / ]] || root=""
umask 022
# The daemon's user may have no right to the folder that this was started in.
[[ $python != */* ]] || python=$(realpath -ms -- "$python")
cd /

home=$root/opt/stillwell
settings=$root/etc/stillwell
state=$root/var/lib/stillwell
cache=$root/var/cache/stillwell
unit=$root/etc/systemd/system/stillwell.service
rules=$root/etc/udev/rules.d/60-stillwell.rules
wrapper=$root/usr/local/bin/stillwell
version=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' "$source/src/stillwell/version.py")

# shellcheck source=deploy/own_units.sh
. "$source/deploy/own_units.sh"

has_systemd() { [[ -z $root && -d /run/systemd/system ]]; }

as_daemon() {
    local become=()
    [[ -n $root ]] || become=(runuser -u stillwell --)
    "${become[@]}" env STATE_DIRECTORY="$state" STILLWELL_CACHE_DIR="$cache" "$@"
}

take_lock() {
    exec 9<"$home"
    flock -n 9 || fail "another install.sh is at work in $home; wait for it"
}

check_python() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "it needs Python 3.11 or later: apt install python3-venv, or set PYTHON"
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        [[ -z $root && -z $wheels ]] ||
            fail "$python cannot make virtual environments: install the package python3-venv first"
        apt-get update -qq
        apt-get install -y -qq --no-install-recommends python3-venv
    fi
}

check_arguments() {
    if [[ -n $wheels ]]; then
        [[ -d $wheels ]] || fail "there is no folder $wheels"
        local own=("$wheels/stillwell-$version-"*.whl)
        [[ -f ${own[0]} ]] ||
            fail "$wheels has no wheel of Stillwell $version; make it from this checkout (see --help)"
    fi
    [[ -z $station || -f $station ]] || fail "there is no file $station"
    if [[ -n $station && -e $settings/station.toml ]]; then
        echo "--station is ignored, since $settings/station.toml exists. To replace it, move it away first." >&2
        station=""
    fi
}

# Each release has its own environment, so a failed upgrade leaves the running one as it was.
make_release() {
    local pip=("$release/bin/python" -m pip install --quiet --disable-pip-version-check)
    local package=$source
    if [[ -n $wheels ]]; then
        pip+=(--no-index --find-links "$wheels")
        package="stillwell==$version"
    fi
    if "$python" -c 'import sys; sys.exit(sys.maxsize < 2**32)'; then
        "$python" -m venv "$release" || fail "venv failed, so nothing was switched"
        [[ -n $wheels ]] || pip+=(--constraint "$source/constraints.txt")
        "${pip[@]}" "$package" || fail "pip failed, so nothing was switched"
    else
        # numpy and scipy have few 32-bit wheels, so the system's own may serve. numba has none, but
        # pip would ask for it wherever the kernel is 64-bit, as with 32-bit Raspberry Pi OS on a Pi 4.
        "$python" -m venv --system-site-packages "$release" || fail "venv failed, so nothing was switched"
        "${pip[@]}" --no-deps "$package" || fail "pip failed, so nothing was switched"
        "$release/bin/python" -c 'import importlib.metadata as m; print(*m.requires("stillwell"), sep="\n")' |
            grep -v -e '^numba' -e 'extra *==' >"$release/requirements.txt"
        "${pip[@]}" --only-binary :all: --no-warn-conflicts --requirement "$release/requirements.txt" ||
            fail "pip failed, so nothing was switched. On Debian 13 or later: apt install python3-numpy python3-scipy"
    fi
    local packages=("$release"/lib/python*/site-packages)
    echo "$root/usr/local/lib/stillwell/plugins" >"${packages[0]}/stillwell-plugins.pth"
    cp "$source/deploy/preflight.py" "$source/systemd/stillwell.service" "$release"
    chmod -R a+rX "$release"
}

make_user_and_folders() {
    mkdir -p "$settings" "$cache" "$state"
    install -D -m 644 "$source/deploy/stillwell.sysusers" "$root/etc/sysusers.d/stillwell.conf"
    if [[ -z $root ]]; then
        getent passwd stillwell >/dev/null || systemd-sysusers /etc/sysusers.d/stillwell.conf
        usermod -aG dialout stillwell
        chown -Rh --from=root stillwell: "$cache/" "$state/"
        chown root:stillwell "$settings"
        # Files put there join the daemon's group.
        chmod 2750 "$settings"
        chmod 750 "$state"
    fi
}

# Whether the release in folder $1 would start on the station file $2, and on the state.
accepts() {
    if [[ -e $1/preflight.py ]]; then
        as_daemon "$1/bin/python" -I "$1/preflight.py" "$2"
        return
    fi
    # Releases before 0.2.0 bring no preflight.py.
    as_daemon "$1/bin/stillwell" check "$2" >/dev/null || return
    local complaints
    complaints=$(as_daemon "$1/bin/stillwell" export "$2" --what settings 2>&1 >/dev/null) || true
    ! grep "newer Stillwell" <<<"$complaints" >&2
}

point() {
    ln -sfn "$2" "$home/next"
    mv -T "$home/next" "$home/$1"
}

switch_to() {
    local leaving
    leaving=$(readlink "$home/current" || true)
    if [[ -n $leaving && -d $home/$leaving ]]; then
        if [[ -f $unit ]] && is_edited_unit "$unit" "$home/$leaving"; then
            cp "$unit" "$unit.edited"
            echo "Your edited unit is kept as $unit.edited. Make those changes with: systemctl edit stillwell" >&2
        fi
        # An earlier release may not work with a later unit.
        [[ ! -f $unit || -e $home/$leaving/stillwell.service ]] || cp "$unit" "$home/$leaving"
        point previous "$leaving"
    fi
    point current "$(basename "$1")"
    trap - EXIT
    install -D -m 644 "$1/stillwell.service" "$unit"
    install -D -m 644 "$source/deploy/60-stillwell.rules" "$rules"
    install -m 644 "$source/deploy/launcher.py" "$home/launcher.py"
    install -D -m 755 /dev/stdin "$wrapper" <<TEXT
#!/bin/sh
STILLWELL_ROOT="$root" exec "$home/current/bin/python" -I "$home/launcher.py" "\$@"
TEXT
    sync -f "$home"
    warn_if_started_otherwise "$unit"
}

start_service() {
    has_systemd || return 0
    udevadm control --reload || true
    systemctl daemon-reload
    systemctl --quiet reenable stillwell
    [[ -e $settings/station.toml ]] || return 0
    systemctl restart stillwell ||
        fail "THE STATION IS NOT MEASURING: see journalctl -u stillwell, or run this with --go-back"
}

install_release() {
    check_arguments
    check_python
    mkdir -p "$home"
    take_lock
    release=$(mktemp -d "$home/release-$(date -u +%Y%m%d)-XXXX")
    draft=$settings/.station.toml.draft
    trap 'rm -rf "$release" "$draft"; rmdir --ignore-fail-on-non-empty "$home"' EXIT
    make_release
    if [[ -n $station ]]; then
        "$release/bin/python" -I "$source/deploy/copy_station.py" "$station" ||
            fail "this release refuses $station, so nothing was installed; correct it, and run this again"
    fi

    make_user_and_folders
    if [[ -n $station ]]; then
        # It becomes the station file only once the daemon's user has been seen to read it all.
        "$release/bin/python" -I "$source/deploy/copy_station.py" "$station" "$draft" ||
            fail "$station could not be copied, so nothing was switched"
        accepts "$release" "$draft" ||
            fail "the service could not use a copy of $station, so nothing was switched; correct it, and run this again"
        mv "$draft" "$settings/station.toml"
    elif [[ -e $settings/station.toml ]]; then
        accepts "$release" "$settings/station.toml" ||
            fail "this release refuses $settings/station.toml, so nothing was switched; correct it, and run this again"
    elif [[ ! -s $settings/station.example.toml ]]; then
        "$release/bin/stillwell" init >"$settings/station.example.toml"
    fi

    switch_to "$release"
    for old in "$home"/release-*; do
        [[ $old -ef $home/current || $old -ef $home/previous ]] || rm -rf "$old"
    done
    start_service
    echo "Installed $("$wrapper" --version)."
    [[ -e $settings/station.toml ]] ||
        echo "Write $settings/station.toml, starting from station.example.toml, then: systemctl enable --now stillwell"
}

go_back() {
    [[ -d $home/previous ]] || fail "$home holds no earlier release"
    take_lock
    make_user_and_folders
    local earlier
    earlier=$(realpath "$home/previous")
    if [[ -e $settings/station.toml ]]; then
        accepts "$earlier" "$settings/station.toml" ||
            fail "the earlier release cannot run this station, so nothing was switched; see 'Go back a release' in docs/installing.md"
    fi
    switch_to "$earlier"
    start_service
    echo "Went back to $("$wrapper" --version). Run this again to undo that."
}

uninstall() {
    if has_systemd && [[ -e $unit ]]; then
        systemctl --quiet disable --now stillwell
    fi
    [[ ! -d $home ]] || take_lock
    rm -rf "$home" "$cache"
    rm -f "$unit" "$rules" "$wrapper" "$root/etc/sysusers.d/stillwell.conf" \
        "$root/etc/systemd/system/multi-user.target.wants/stillwell.service"
    ! has_systemd || systemctl daemon-reload
    echo "Removed Stillwell. The settings in $settings, the data in $state and their user stay."
}

[[ -n $root || $EUID == 0 ]] || fail "run it as root, or give --root"
[[ $action == install_release || -z $wheels$station ]] || fail "--wheels and --station are for installing"
[[ ! -e $root/usr/lib/stillwell/current ]] ||
    fail "Stillwell is installed as a package here: upgrade or remove it with apt"
"$action"
