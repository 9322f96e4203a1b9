"""The packages in dist/, each in a Debian 12 that has nothing but its Python, and no network."""

import csv
import io

import pytest

from deploy.trials.job import (
    check_report,
    converted,
    daemon,
    eventually,
    next_flow,
    resident_mebibytes,
    start_surroundings,
    status,
)
from deploy.trials.roots import FOREIGN, NATIVE, STATION, bootstrapped, entered, package
from stillwell.version import __version__

EXAMPLES = "/usr/share/stillwell/configs"
LINK = "/etc/systemd/system/multi-user.target.wants/stillwell.service"
NOT_THE_DAEMONS = "find /var/lib/stillwell /var/cache/stillwell ! -user stillwell"
COMPILED = (
    "/usr/lib/stillwell/current/bin/python -c '"
    "from stillwell.kernel.loader import *; print(*(ready_kernel(own).mode for own in LIBRARIES))'"
)


def bare(architecture, folder):
    original = bootstrapped(f"bare-{architecture}", architecture, ["python3"])
    return entered(original, folder, architecture)


def install(root, path, status=0):
    return root(f"apt-get install --yes --allow-downgrades {root.put(path)}", status)


@pytest.fixture
def root(tmp_path):
    with bare(NATIVE, tmp_path / "root") as own:
        assert "stillwell init" in install(own, package(NATIVE))
        own(f"cp {EXAMPLES}/overflow-tcp.toml {STATION}")
        yield own


def test_every_command_works(root):
    root(f"cp -r {EXAMPLES} /root")
    for command in (
        "init new.toml",
        "check configs/all-instruments.toml",
        "flow configs/overflow-tcp.toml overflow --head 0.3",
        "table configs/overflow-tcp.toml overflow --plot table.png",
        "report configs/overflow-tcp.toml --levels configs/overflow-levels.csv --format html",
        "gauging configs/river/gauging.csv --plot gauging.png",
        "interlab configs/river/transects.csv",
        "fit configs/river/rating.toml --save configs/river/fit.json --plot fit.png",
        "check configs/river/station.toml",
    ):
        root(f"cd /root; stillwell {command}")
    assert len(list((root / "/root").glob("*.png"))) == 3
    assert "free" in root(
        "setpriv --reuid nobody --regid nogroup --clear-groups "
        "env HOME=/tmp stillwell demo --duration 3"
    )
    # Every part of the program, so that no command lacks a library or one of its own.
    root(
        "/usr/lib/stillwell/current/bin/python -c 'import pkgutil, stillwell, openpyxl\n"
        'for module in pkgutil.walk_packages(stillwell.__path__, "stillwell."):\n'
        '    module.name.endswith("__main__") or __import__(module.name)\''
    )
    as_anyone = "setpriv --reuid nobody --regid nogroup --clear-groups"
    assert "with sudo" in root(f"{as_anyone} stillwell status {STATION}", status=2)
    assert root(COMPILED) == "compiled compiled\n"
    # Root could have written bytecode, had any been missing or stale.
    assert root("dpkg --verify stillwell; find /usr/lib/stillwell -newer /root/configs") == ""


def test_the_main_job_then_upgrades_and_removal(root, later_package):
    start_surroundings(root)
    root(f"stillwell probe {STATION}")
    with daemon(root) as process:
        first = next_flow(root)
        assert status(root)["kernel"] == "compiled"
        assert "llvmlite" not in root(f"cat /proc/{process}/maps")
        assert resident_mebibytes(root, process) < 60
        root(f"umask 077; stillwell logbook note {STATION} 'a visit'")
        root(f"umask 077; stillwell reset {STATION} overflow")
        root(f"stillwell backup {STATION} /root/backup; stillwell reload {STATION}")
        assert "a visit" in root(f"runuser -u stillwell -- stillwell logbook list {STATION}")
        eventually(root, f"(($(stillwell export {STATION} | wc -l) > 15))")
    check_report(root)
    root(f"umask 077; stillwell restore {STATION} /root/backup")
    root(f"umask 077; timeout --foreground 8 stillwell run {STATION} || true")
    assert root(NOT_THE_DAEMONS) == ""

    root(f"sed -i s/diameter/diametre/ {STATION}")
    refusal = install(root, later_package, status=100)
    assert 'did you mean "diameter"' in refusal
    assert f"so {__version__} stays" in refusal
    assert (
        root("dpkg --audit; dpkg --verify stillwell; stillwell --version")
        == f"stillwell {__version__}\n"
    )
    root(f"sed -i s/diametre/diameter/ {STATION}")
    install(root, later_package)
    assert root("ls /usr/lib/stillwell") == f"{__version__}.1\ncurrent\n"
    with daemon(root):
        assert next_flow(root)["id"] > first["id"]
    install(root, package(NATIVE))
    assert root("stillwell --version") == f"stillwell {__version__}\n"

    stored = "find /var/lib/stillwell /etc/stillwell -type f -exec sha256sum {} + | sort"
    before = root(stored)
    root(
        "apt-get remove --yes stillwell; test ! -e /usr/lib/stillwell; test ! -e /usr/bin/stillwell"
    )
    root(f"apt-get purge --yes stillwell; test ! -L {LINK}; test ! -e /var/cache/stillwell")
    assert root(stored) == before
    install(root, package(NATIVE))
    root(f"test -e {LINK}")
    assert "a visit" in root(f"stillwell logbook list {STATION}")


def test_the_other_machines_package_gives_the_same_flows_under_emulation(root, tmp_path):
    expected = converted(root)
    with bare(FOREIGN, tmp_path / "emulated") as emulated:
        install(emulated, package(FOREIGN))
        assert emulated(COMPILED) == "compiled compiled\n"
        assert converted(emulated) == expected
        emulated(f"cp {EXAMPLES}/overflow-tcp.toml {STATION}")
        start_surroundings(emulated)
        with daemon(emulated):
            next_flow(emulated)
            assert status(emulated)["kernel"] == "compiled"
            eventually(emulated, f"(($(stillwell export {STATION} | wc -l) > 15))")
        check_report(emulated)
        emulated(f"stillwell table {STATION} overflow --plot /tmp/table.png")
        emulated("apt-get purge --yes stillwell; test -e /var/lib/stillwell/journal.sqlite")


@pytest.mark.parametrize("checkout", ["earlier_source", "source"])
def test_it_takes_over_from_install_sh(tmp_path, request, checkout):
    original = bootstrapped("scripted", NATIVE, ["python3-venv", "systemd"])
    with entered(original, tmp_path / "root") as root:
        source = root.put(request.getfixturevalue(checkout))
        root(f"cd {source}; deploy/install.sh --wheels wheels --station configs/overflow-tcp.toml")
        root("systemctl enable stillwell")
        root.start_broker()
        root.start("/opt/stillwell/current/bin/stillwell-sim --level 2.4 --noise 0 >/dev/null")
        with daemon(root, "/opt/stillwell/current") as process:
            eventually(
                root, f"(($(runuser -u stillwell -- stillwell export {STATION} | wc -l) > 5))"
            )
            last = next_flow(root, "/opt/stillwell/current")
            from_venv = resident_mebibytes(root, process)
            root(f"sed -i s/diameter/diametre/ {STATION}")
            assert "stays in service" in install(root, package(NATIVE), status=100)
            root(
                "grep /opt/stillwell /etc/systemd/system/stillwell.service /usr/local/bin/stillwell"
            )
            root(f"sed -i s/diametre/diameter/ {STATION}; dpkg --configure stillwell")
        assert root("find /etc /usr/local -name '*stillwell*'").split() in (
            ["/etc/stillwell", LINK],
            [LINK, "/etc/stillwell"],
        )
        assert (
            root("systemctl is-enabled stillwell; command -v stillwell")
            == "enabled\n/usr/bin/stillwell\n"
        )
        with daemon(root) as process:
            next_flow(root)
            later = next_flow(root)
            from_package = resident_mebibytes(root, process)
        print(f"resident: {from_venv:.1f} MiB from install.sh, {from_package:.1f} from the package")
        # Two starts of one program differ by up to this much.
        assert from_package < from_venv + 0.5
        assert later["volume"] > last["volume"]
        rows = csv.DictReader(io.StringIO(root(f"stillwell export {STATION}")))
        ids = [int(row["id"]) for row in rows]
        assert ids == list(range(ids[0], ids[0] + len(ids)))
        assert ids[0] <= 1 < last["id"] < later["id"] <= ids[-1]


def test_an_edited_unit_and_a_plugins_folder_outlive_the_takeover(tmp_path, earlier_source):
    unit = "/etc/systemd/system/stillwell.service"
    with bare(NATIVE, tmp_path / "root") as root:
        brought = (earlier_source / "systemd/stillwell.service").read_text()
        root("mkdir -p /etc/systemd/system /usr/local/lib/stillwell/plugins")
        (root / unit).write_text(brought.replace("# LoadCredential", "LoadCredential"))
        (root / "/usr/local/lib/stillwell/plugins/own_driver.py").touch()
        assert "You have edited" in install(root, package(NATIVE))
        root(f"grep ^LoadCredential {unit}; grep '^ExecReload=/usr/lib/stillwell/.* reload' {unit}")
        root(f"grep /opt/stillwell {unit}", status=1)
        root("/usr/lib/stillwell/current/bin/python -I -c 'import own_driver'")
