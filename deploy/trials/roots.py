"""Debian roots for trials. Each runs in namespaces of its own, with no network but loopback."""

import os
import platform
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from stillwell.version import __version__

CHECKOUT = Path(__file__).parents[2]
DIST = CHECKOUT / "dist"
# Roots take minutes to make, so they are kept until `make clean`.
KEPT = DIST / "trials"
NATIVE = {"x86_64": "amd64", "aarch64": "arm64"}[platform.machine()]
FOREIGN = {"amd64": "arm64", "arm64": "amd64"}[NATIVE]
STATION = "/etc/stillwell/station.toml"

_EMULATORS = {"amd64": "x86_64", "arm64": "aarch64", "armhf": "arm"}
_ENVIRONMENT = ("PATH=/usr/local/bin:/usr/sbin:/usr/bin", "HOME=/root", "LANG=C.UTF-8")


def run(*command, status=0, **options):
    done = subprocess.run(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
        **options,
    )
    assert done.returncode == status, f"{command}\n{done.stdout[-6000:]}"
    return done.stdout


def package(architecture):
    path = DIST / f"stillwell_{__version__}_{architecture}.deb"
    assert path.exists(), "run `make deb` first"
    return path


@contextmanager
def kept(name):
    """Gives a folder to fill, which is kept only once it is whole."""
    KEPT.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(dir=KEPT))
    draft.chmod(0o755)
    yield draft
    draft.rename(KEPT / name)


def _emulator_line(architecture):
    """For binfmt_misc. It is unpacked, since installing it would register it on this machine."""
    if not (KEPT / "qemu").exists():
        with kept("qemu") as folder:
            run("apt-get", "download", "qemu-user-static", cwd=folder)
            run("dpkg-deb", "--extract", *folder.glob("*.deb"), folder)
    name = f"qemu-{_EMULATORS[architecture]}"
    fields = (KEPT / f"qemu/usr/lib/binfmt.d/{name}.conf").read_text().split(":")
    return ":".join([*fields[:-2], str(KEPT / f"qemu/usr/bin/{name}-static"), "F"])


@contextmanager
def _namespaces(architecture, *kinds):
    """Gives the words that run a command in them. All that runs there ends with the block."""
    # A user namespace has its own binfmt_misc, from Linux 6.7. It gets every user of this one.
    enter = f'echo; read _; exec unshare --mount --pid --fork --kill-child {" ".join(kinds)} "$@"'
    inside = ["sh", "-c", "mount -t proc proc /proc && echo && read _"]
    command = ["unshare", "--user", "sh", "-c", enter, "-", *inside]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, bufsize=0, **pipes) as holder:
        assert holder.stdout.readline()
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{holder.pid}/{name}").write_text("0 0 65536")
        holder.stdin.write(b"\n")
        assert holder.stdout.readline()
        first = Path(f"/proc/{holder.pid}/task/{holder.pid}/children").read_text().strip()
        within = ["nsenter", "--target", first, "--user", "--mount", "--pid", *kinds]
        if architecture != NATIVE:
            folder = "/proc/sys/fs/binfmt_misc"
            run(*within, "mount", "-t", "binfmt_misc", "binfmt_misc", folder)
            run(*within, "tee", f"{folder}/register", input=_emulator_line(architecture))
        yield within


def bootstrapped(name, architecture, packages, suite="bookworm", variant="apt"):
    """Debian's essential packages, apt, and these. The variant "extract" only unpacks these."""
    if not (KEPT / name).exists():
        with kept(name) as folder, _namespaces(architecture) as within:
            options = [
                "--mode=root",
                f"--variant={variant}",
                "--skip=check/qemu",
                f"--arch={architecture}",
            ]
            run(*within, "mmdebstrap", *options, f"--include={','.join(packages)}", suite, folder)
    return KEPT / name


class Root:
    """A throwaway copy of a root."""

    def __init__(self, folder, within):
        self.folder = folder
        self._within = within
        self._started = []

    def _command(self, script):
        shell = ("bash", "-eo", "pipefail", "-c", script)
        return [*self._within, "chroot", self.folder, "env", "-i", *_ENVIRONMENT, *shell]

    def __call__(self, script, status=0):
        return run(*self._command(script), status=status, stdin=subprocess.DEVNULL)

    def __truediv__(self, path):
        return self.folder / path.lstrip("/")

    def start(self, script):
        """In the background, until the root is left."""
        self._started.append(subprocess.Popen(self._command(script), stdin=subprocess.DEVNULL))

    def start_broker(self):
        """This machine's Mosquitto, on the root's loopback, so that the root stays bare."""
        settings = self / "/tmp/mosquitto.conf"
        settings.write_text("listener 1883 127.0.0.1\nallow_anonymous true\nlog_dest none\n")
        self._started.append(subprocess.Popen([*self._within, "mosquitto", "-c", settings]))

    def put(self, source):
        """Returns where it is inside."""
        (self / "/srv").mkdir(exist_ok=True)
        run("cp", "-a", source, self / "/srv")
        return f"/srv/{source.name}"

    def wait(self):
        for process in self._started:
            process.wait()


@contextmanager
def entered(original, folder, architecture=NATIVE):
    assert os.geteuid() == 0, "the trials need root"
    run("cp", "-a", original, folder)
    with _namespaces(architecture, "--net") as within:
        run(*within, "ip", "link", "set", "lo", "up")
        run(*within, "mount", "--rbind", "/dev", folder / "dev")
        run(*within, "mount", "-t", "proc", "proc", folder / "proc")
        root = Root(folder, within)
        yield root
    root.wait()
    shutil.rmtree(folder)
