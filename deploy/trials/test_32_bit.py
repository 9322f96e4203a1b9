"""install.sh and the main commands on emulated 32-bit ARM, with Debian 13's numpy and scipy."""

import sys
from importlib.metadata import requires

import pytest

from deploy.trials.job import FLOW, converted, eventually, next_flow
from deploy.trials.roots import NATIVE, bootstrapped, entered, package, run

TOOLS = "base-files bash coreutils dash diffutils grep libc-bin sed util-linux"
PYTHON = "python3-venv python3-numpy python3-scipy libblas3 liblapack3"
STATION = "/box/etc/stillwell/station.toml"
PROGRAM = "/box/opt/stillwell/current"
# What Python sees on 32-bit Raspberry Pi OS with a 64-bit kernel, which an emulator cannot give.
ON_A_64_BIT_KERNEL = 'import platform\nplatform.machine = lambda: "aarch64"\n'


def add_wheels(folder):
    lacking = ("numba", "numpy", "scipy")
    wanted = [own for own in requires("stillwell") if not (own.startswith(lacking) or ";" in own)]
    platforms = [f"--platform=manylinux{own}_armv7l" for own in ("2014", "_2_31")]
    options = ["--quiet", "--only-binary=:all:", "--python-version=3.13", *platforms]
    run(sys.executable, "-m", "pip", "download", *options, "--dest", folder, *wanted)


def test_the_main_commands_give_what_they_give_on_64_bits(tmp_path, source):
    with entered(bootstrapped(f"bare-{NATIVE}", NATIVE, ["python3"]), tmp_path / "native") as root:
        root(f"apt-get install --yes {root.put(package(NATIVE))}")
        expected = converted(root)
        report = "stillwell report /tmp/laws.toml --levels /tmp/levels.csv 2>/dev/null"
        expected_report = root(report)

    packages = f"{TOOLS} {PYTHON}".split()
    original = bootstrapped("armhf", "armhf", packages, "trixie", "extract")
    with entered(original, tmp_path / "root", "armhf") as root:
        (root / "/etc/python3.13/sitecustomize.py").write_text(ON_A_64_BIT_KERNEL)
        # Unpacking runs no package's scripts, which would make these.
        root("cat /usr/share/ca-certificates/mozilla/* >/etc/ssl/certs/ca-certificates.crt")
        root("cd /usr/lib/arm-linux-gnueabihf; ln -s blas/* lapack/* .")
        inside = root.put(source)
        add_wheels(root / inside / "wheels")
        options = "--root /box --wheels wheels --station configs/overflow-tcp.toml"
        root(f"cd {inside}; deploy/install.sh {options}; ln -s /box/usr/local/bin/* /usr/bin")
        assert converted(root) == expected
        assert root(report) == expected_report

        root.start_broker()
        root.start(f"{PROGRAM}/bin/stillwell-sim --level 2.4 --noise 0 >/dev/null")
        root.start(f"stillwell run {STATION}")
        next_flow(root, PROGRAM)
        eventually(root, f"(($(stillwell export {STATION} | wc -l) > 5))")
        root(f"stillwell logbook note {STATION} visit; stillwell backup {STATION} /tmp/backup")
        root(f"stillwell report {STATION} --recompute --format html")
        last = root(f"stillwell export {STATION} --recompute 2>/dev/null").splitlines()[-1]
        assert float(last.split(",")[2]) == pytest.approx(FLOW, abs=1e-4)
