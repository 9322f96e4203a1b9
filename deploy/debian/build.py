"""Builds the Debian packages, for either machine on either: `make deb`.

A package holds Stillwell and its libraries as a virtual environment of Debian's Python. It is for
the version of Python that runs this, since that compiles the bytecode.
"""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from deploy.debian.completion import bash_completion, fish_completion, zsh_completion
from deploy.debian.credit import bundled, copyright_text
from stillwell.version import __version__

CHECKOUT = Path(__file__).parents[2]
HERE = Path(__file__).parent
MACHINES = {"amd64": "x86_64", "arm64": "aarch64"}
PYTHON_VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"
PYTHON = f"python{PYTHON_VERSION}"
# Each release has its own folder, so that dpkg can try a new one while the old one is still whole.
RELEASE = Path("usr/lib/stillwell", __version__)
PACKAGES = RELEASE / "lib" / PYTHON / "site-packages"
# The minor version of Debian 12's glibc, and of the oldest that wheels are made for.
_NEWEST_GLIBC = 36
_OLDEST_GLIBC = 17

_CONTROL = """\
Package: stillwell
Version: {version}
Architecture: {architecture}
Maintainer: Stillwell maintainers <root@localhost>
Installed-Size: {kibibytes}
Pre-Depends: {python}, libc6 (>= 2.{glibc}), libgcc-s1, libstdc++6, zlib1g
Depends: passwd
Suggests: ca-certificates, mosquitto
Section: science
Priority: optional
Description: flow computer for pumping stations, overflows and gauging stations
 Stillwell polls level sensors, turns levels into flows with their uncertainty,
 and delivers every sample to SCADA over MQTT. The package holds the service,
 every command, and all the Python libraries that they use.
"""

_ENTRY_POINT = """\
#!/{release}/bin/python -I
from {module} import main

main()
"""


def _run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True)


def _write(path: Path, text: str, is_program: bool = False) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.chmod(0o755 if is_program else 0o644)


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def _add_libraries(tree: Path, wheel: Path, machine: str) -> None:
    packages = tree / PACKAGES
    constraints = CHECKOUT / "constraints.txt"
    platforms = [f"manylinux_2_{minor}" for minor in range(_NEWEST_GLIBC, _OLDEST_GLIBC - 1, -1)]
    _run(
        *(sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"),
        *("--no-compile", "--no-warn-conflicts", "--only-binary=:all:"),
        *(f"--platform={platform}_{machine}" for platform in (*platforms, "manylinux2014")),
        *("--constraint", constraints, "--target", packages, f"{wheel}[demo,plot]"),
    )
    lines = constraints.read_text().splitlines()
    pinned = {_normalised(line.partition("==")[0]) for line in lines}
    loose = [own for own in bundled(packages) if _normalised(own.name) not in pinned]
    if loose:
        pins = "\n".join(f"{_normalised(own.name)}=={own.version}" for own in loose)
        sys.exit(f"All that a package holds must be pinned. Add to constraints.txt:\n{pins}")
    # The first two name this machine's folders.
    shutil.rmtree(packages / "bin")
    for origin in packages.glob("*.dist-info/direct_url.json"):
        origin.unlink()
    for tests in sorted(packages.rglob("tests"), reverse=True):
        shutil.rmtree(tests)
    _write(packages / "stillwell-plugins.pth", "/usr/local/lib/stillwell/plugins\n")


def _add_programs(tree: Path) -> None:
    release = tree / RELEASE
    _write(release / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    daemon = _ENTRY_POINT.format(release=RELEASE, module="stillwell.cli.main")
    _write(release / "bin/stillwell", daemon, is_program=True)
    (release / "bin/python").symlink_to(f"/usr/bin/{PYTHON}")
    (release.parent / "current").symlink_to(release.name)
    _write(release / "preflight.py", (CHECKOUT / "deploy/preflight.py").read_text())
    launcher = (CHECKOUT / "deploy/launcher.py").read_text()
    _write(tree / "usr/bin/stillwell", f"#!/{RELEASE}/bin/python -I\n{launcher}", is_program=True)
    simulator = _ENTRY_POINT.format(release=RELEASE, module="stillwell_sim.cli")
    _write(tree / "usr/bin/stillwell-sim", simulator, is_program=True)


def _add_system_files(tree: Path) -> None:
    unit = (CHECKOUT / "systemd/stillwell.service").read_text()
    unit = unit.replace("/opt/stillwell/", "/usr/lib/stillwell/")
    _write(tree / "lib/systemd/system/stillwell.service", unit)
    rules = (CHECKOUT / "deploy/60-stillwell.rules").read_text()
    _write(tree / "lib/udev/rules.d/60-stillwell.rules", rules)
    _write(tree / "usr/share/bash-completion/completions/stillwell", bash_completion())
    _write(tree / "usr/share/zsh/vendor-completions/_stillwell", zsh_completion())
    _write(tree / "usr/share/fish/vendor_completions.d/stillwell.fish", fish_completion())


def _add_docs(tree: Path) -> None:
    """Laid out as in the checkout, so that the links between pages hold."""
    docs = tree / "usr/share/doc/stillwell"
    examples = tree / "usr/share/stillwell"
    # The last two are what trying the examples leaves in a checkout.
    left_out = shutil.ignore_patterns("*.py", "__pycache__", "state", "fit.json")
    shutil.copytree(CHECKOUT / "docs", docs / "docs", ignore=left_out)
    for page in CHECKOUT.glob("*.md"):
        shutil.copy(page, docs)
    for folder in ("configs", "deploy/mosquitto", "deploy/node-red"):
        shutil.copytree(CHECKOUT / folder, examples / folder, ignore=left_out)
    for folder in ("configs", "deploy"):
        (docs / folder).symlink_to(f"../../stillwell/{folder}")
    _write(docs / "copyright", copyright_text(__version__, tree / PACKAGES))


def _files_in(tree: Path) -> list[Path]:
    return sorted(path for path in tree.rglob("*") if path.is_file() and not path.is_symlink())


def _compile_bytecode(tree: Path) -> None:
    """The service may not write beside the source, so it would compile it at every start."""
    # Bytecode records its source's time, which dpkg-deb would otherwise bring back to this one.
    if epoch := os.environ.get("SOURCE_DATE_EPOCH"):
        for path in _files_in(tree):
            os.utime(path, (int(epoch), int(epoch)))
    _run(
        *(sys.executable, "-W", "ignore", "-m", "compileall", "-q"),
        *("--invalidation-mode=timestamp", "-s", tree, "-p", "/", tree / PACKAGES),
    )


def maintainer_script(name: str) -> str:
    parts = (HERE / "shared.sh", HERE.parent / "own_units.sh", HERE / name)
    return "\n".join(["#!/bin/sh", *(part.read_text() for part in parts)])


def _add_control(tree: Path, architecture: str) -> None:
    files = _files_in(tree)
    sums = [
        f"{hashlib.md5(own.read_bytes()).hexdigest()}  {own.relative_to(tree)}\n" for own in files
    ]
    _write(tree / "DEBIAN/md5sums", "".join(sums))
    control = _CONTROL.format(
        version=__version__,
        architecture=architecture,
        kibibytes=sum(own.stat().st_size // 1024 + 1 for own in files),
        python=PYTHON,
        glibc=_NEWEST_GLIBC,
    )
    _write(tree / "DEBIAN/control", control)
    for name in ("postinst", "prerm", "postrm"):
        _write(tree / "DEBIAN" / name, maintainer_script(name), is_program=True)


def build_package(architecture: str, wheel: Path, folder: Path) -> None:
    machine = MACHINES[architecture]
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch, "tree")
        _add_libraries(tree, wheel, machine)
        compiled = tree / PACKAGES / "stillwell/kernel/compiled"
        _run(sys.executable, "-m", "stillwell.kernel.build", machine, compiled)
        _add_programs(tree)
        _add_system_files(tree)
        _add_docs(tree)
        _compile_bytecode(tree)
        _add_control(tree, architecture)
        _run("chmod", "-R", "u+w,go-w,a+rX", tree)
        package = folder / f"stillwell_{__version__}_{architecture}.deb"
        # A Pi unpacks zstd several times as fast as xz.
        _run("dpkg-deb", "--root-owner-group", "-Zzstd", "-z12", "--build", tree, package)


def main() -> None:
    parser = argparse.ArgumentParser(description="Build Debian packages into dist/.")
    parser.add_argument("architectures", nargs="*", metavar="amd64|arm64", help="default: both")
    architectures = parser.parse_args().architectures or list(MACHINES)
    if not set(architectures) <= MACHINES.keys():
        parser.error(f"choose from: {', '.join(MACHINES)}")
    if not shutil.which("dpkg-deb"):
        parser.error("it needs dpkg-deb, from the package dpkg")
    os.umask(0o022)
    folder = CHECKOUT / "dist"
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        _run(sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={scratch}")
        (wheel,) = Path(scratch).glob("*.whl")
        for architecture in architectures:
            build_package(architecture, wheel, folder)


if __name__ == "__main__":
    main()
