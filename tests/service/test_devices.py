"""The unit's device rules, under QEMU: they need a kernel that loads modules, and a USB bus.

An emulated processor is too slow for the daemon, so a script takes its place in the unit.
"""

import re
import subprocess

import pytest

from tests.service import debian
from tests.support import ROOT, eventually

# Waits for the adapter, then tries each device. ttyACM0 is only a node, with no hardware behind it.
PROBE = """
until [ "$(stat -c %G /dev/ttyUSB0 2>/dev/null)" = dialout ]; do sleep 1; done
for name in ttyUSB0 ttyACM0 ttyS1 fuse; do
  said=$( (echo "hello from $1" > /dev/$name) 2>&1) && said=written
  echo "probe $1 $name ${said##*: }"
done > /dev/shm/$1
mv /dev/shm/$1 $RUNTIME_DIRECTORY/$1
sleep infinity
"""
SCRIPT = """
useradd --system stationd
mknod -m 666 /dev/ttyACM0 c 166 0
cat > /opt/probe << 'END'
{probe}
END
cat > /etc/systemd/system/control.service << 'END'
{control}
END
cat > /etc/systemd/system/stationd.service << 'END'
{shipped}
END
systemctl daemon-reload
systemctl start control
systemctl start stationd
echo plug in now > /dev/ttyS0
until [ -e /run/stationd/control -a -e /run/stationd/shipped ]; do sleep 1; done
cat /run/stationd/* > /dev/ttyS0
echo probes done > /dev/ttyS0
sleep infinity
"""


def probing(unit, name):
    unit = re.sub(r"(?m)^ExecStart=.*", f"ExecStart=/bin/sh /opt/probe {name}", unit)
    return re.sub(r"(?m)^WatchdogSec=.*", "", unit).replace("Type=notify", "Type=exec")


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_s2_an_adapter_plugged_in_after_the_start(tmp_path):
    debian.require("qemu-system-x86_64", "mkfs.ext4")
    unit = (ROOT / "systemd/stationd.service").read_text()
    control = probing(re.sub(r"(?m)^\w+=modprobe@.*", "", unit), "control")
    script = SCRIPT.format(probe=PROBE, control=control, shipped=probing(unit, "shipped"))
    (tmp_path / "script").write_bytes(script.encode().ljust(2**16, b"\n"))  # it goes in as a disk
    (kernel,), (initrd,) = (debian.root().glob(f"boot/{x}-*-amd64") for x in ("vmlinuz", "initrd*"))
    boot = 'root=/dev/vda rw console=ttyS0 quiet systemd.run="/bin/sh /dev/vdb"'
    command = ["qemu-system-x86_64", "-accel", "tcg", "-m", "1024", "-nodefaults", "-snapshot"]
    command += ["-display", "none", "-kernel", kernel, "-initrd", initrd, "-append", boot]
    for disk in debian.disk(), "script":
        command += ["-drive", f"file={disk},format=raw,if=virtio"]
    command += ["-serial", "file:console", "-serial", "file:built-in", "-device", "qemu-xhci"]
    command += ["-chardev", "file,id=wire,path=adapter", "-monitor", "stdio"]
    (console := tmp_path / "console").touch()

    def has_said(words):
        assert guest.poll() is None, console.read_text()
        return words in console.read_text()

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as guest:
        try:
            eventually(lambda: has_said("plug in now"), 600)
            print("device_add usb-serial,chardev=wire", file=guest.stdin, flush=True)
            eventually(lambda: has_said("probes done"), 300)
        finally:
            guest.kill()

    found = re.findall(r"probe (\w+) (\w+) ([\w ]+)", console.read_text())
    barred = "Operation not permitted"
    assert {(unit, device): result for unit, device, result in found} == {
        ("control", "ttyUSB0"): barred,
        ("control", "ttyACM0"): barred,
        ("control", "ttyS1"): "written",
        ("control", "fuse"): barred,
        ("shipped", "ttyUSB0"): "written",
        ("shipped", "ttyACM0"): "No such device or address",
        ("shipped", "ttyS1"): "written",
        ("shipped", "fuse"): barred,
    }
    assert (tmp_path / "adapter").read_text().split() == ["hello", "from", "shipped"]
