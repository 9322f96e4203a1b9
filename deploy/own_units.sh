# shellcheck shell=sh
# What both installers do about changes that a user has made to the unit.

# Whether the unit $1 differs, comments aside, from the one that install.sh brought with the release
# in folder $2.
is_edited_unit() {
    # Releases before 0.2.0 kept no copy, and all had this one.
    brought="b2590d10320ff81c3c747d8b79f6c5b2330fbbfdaf42e70848e9f3a34c327c10  -"
    if [ -e "$2/stillwell.service" ]; then
        brought=$(grep -v '^#' "$2/stillwell.service" | sha256sum)
    fi
    [ "$(grep -v '^#' "$1" | sha256sum)" != "$brought" ]
}

# The installers check one station file, and the unit asserts and reloads that one.
warn_if_started_otherwise() {
    if grep -qs '^ExecStart=' "$1".d/*.conf; then
        echo "warning: a drop-in in $1.d has its own ExecStart, which was not checked." >&2
        echo "It must name this release's program; for another station file, set AssertPathExists and ExecReload too." >&2
    fi
}
