import os
import sys

import pytest

from deploy.trials.roots import CHECKOUT, KEPT, NATIVE, kept, package, run
from stillwell.version import __version__

# Version 0.1.0, unless another is named.
EARLIER_COMMIT = os.environ.get("STILLWELL_EARLIER", "c8c5f18")


def _add_wheels(source):
    pip = (sys.executable, "-m", "pip", "wheel", "--quiet")
    run(*pip, "--constraint", "constraints.txt", "--wheel-dir", "wheels", ".", cwd=source)


@pytest.fixture(scope="session")
def earlier_source():
    """An earlier checkout, with its wheels."""
    name = f"source-{EARLIER_COMMIT}"
    if not (KEPT / name).exists():
        with kept(name) as folder:
            run("git", "archive", "--output", folder / "all.tar", EARLIER_COMMIT, cwd=CHECKOUT)
            run("tar", "--extract", "--file", "all.tar", cwd=folder)
            _add_wheels(folder)
    return KEPT / name


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """This checkout, with its wheels."""
    folder = tmp_path_factory.mktemp("this") / "source"
    folder.mkdir()
    wanted = "README.md configs constraints.txt deploy pyproject.toml simulators src systemd"
    run("cp", "-a", *wanted.split(), folder, cwd=CHECKOUT)
    _add_wheels(folder)
    return folder


@pytest.fixture(scope="session")
def later_package(tmp_path_factory):
    """The same program as a later version, which is in a folder of its own."""
    folder = tmp_path_factory.mktemp("later")
    tree = folder / "tree"
    later = f"{__version__}.1"
    run("dpkg-deb", "--raw-extract", package(NATIVE), tree)
    program = tree / "usr/lib/stillwell"
    (program / __version__).rename(program / later)
    (program / "current").unlink()
    (program / "current").symlink_to(later)
    (tree / "DEBIAN/md5sums").unlink()
    naming_it = [
        tree / "DEBIAN/control",
        program / later / "bin/stillwell",
        *tree.glob("usr/bin/*"),
    ]
    for path in (*naming_it, *(program / later).glob("lib/*/*/stillwell/version.py")):
        path.write_text(path.read_text().replace(__version__, later))
    run("dpkg-deb", "-Znone", "--build", tree, folder / "later.deb")
    run("rm", "-rf", tree)
    return folder / "later.deb"
