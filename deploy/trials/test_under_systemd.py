"""The package and install.sh under a real systemd, in an emulated PC with no network."""

import pytest

from deploy.trials.roots import CHECKOUT, NATIVE, bootstrapped, entered, package, run

PACKAGES = "dbus linux-image-cloud-amd64 mosquitto mosquitto-clients python3-venv systemd-sysv udev"
UNIT = """
[Unit]
After=mosquitto.service stillwell.service
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
ExecStart=/srv/under_systemd.sh
StandardOutput=file:/dev/ttyS1
[Install]
WantedBy=multi-user.target
"""


@pytest.mark.skipif(NATIVE != "amd64", reason="the virtual machine is a PC")
def test_a_stations_life(tmp_path, earlier_source, source, later_package):
    original = bootstrapped("bootable", NATIVE, PACKAGES.split())
    disk = tmp_path / "disk"
    with entered(original, tmp_path / "root") as root:
        for path in (package(NATIVE), later_package, CHECKOUT / "deploy/trials/under_systemd.sh"):
            root.put(path)
        # Both releases are installed here, where it is quick, and the earlier is made current.
        for checkout in map(root.put, (earlier_source, source)):
            options = "--wheels wheels --station configs/overflow-tcp.toml"
            root(f"cd {checkout}; deploy/install.sh {options}")
        root("/srv/source/deploy/install.sh --go-back")
        # With no C compiler, 0.1.0 would spend minutes on its kernel.
        root("""sed -i 's/^id = .*/&\\nkernel = "interpreted"/' /etc/stillwell/station.toml""")
        root("mkdir /etc/systemd/system/stillwell.service.d")
        (root / "/etc/systemd/system/stillwell.service.d/slow.conf").write_text(
            "[Service]\nTimeoutStartSec=900\nWatchdogSec=900\n"
        )
        (root / "/etc/systemd/system/trial.service").write_text(UNIT)
        (root / "/etc/hosts").write_text("127.0.0.1 localhost\n")
        root("systemctl enable stillwell trial")
        run("mke2fs", "-q", "-t", "ext4", "-d", root.folder, disk, "6G")
    log = tmp_path / "trial.log"
    run(
        *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "2048"),
        *("-display", "none", "-nic", "none", "-no-reboot"),
        *("-serial", f"file:{tmp_path / 'console.log'}", "-serial", f"file:{log}"),
        *(
            "-kernel",
            *original.glob("boot/vmlinuz-*"),
            "-initrd",
            *original.glob("boot/initrd.img-*"),
        ),
        *("-append", "root=/dev/vda rw console=ttyS0 panic=1"),
        *("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"),
    )
    disk.unlink()
    said = log.read_text(errors="replace")
    assert "ALL PASSED" in said, said[-10_000:]
