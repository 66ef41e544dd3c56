"""Reads the shipped unit, and runs a command under the seccomp filters that systemd makes of it.

    python -m tests.service.unit UNIT COMMAND...

What each setting forbids is from systemd.exec(5).
"""

import ctypes
import errno
import mmap
import os
import socket
import stat
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

# These need a real systemd, or restrict nothing. A setting that is neither here nor in `confine` is
# an error, so that new hardening cannot go untested.
_NOT_FILTERS = {
    *("Type", "ExecStart", "ExecReload", "WatchdogSec", "Restart", "RestartSec", "OOMPolicy"),
    *("KillMode", "TimeoutStopSec", "User", "SupplementaryGroups", "StateDirectory"),
    *("RuntimeDirectory", "RuntimeDirectoryMode", "LoadCredential", "SetCredential"),
    *("DevicePolicy", "DeviceAllow", "CapabilityBoundingSet", "ProtectSystem", "ProtectHome"),
    *("PrivateTmp", "ProtectControlGroups", "ProtectProc", "RemoveIPC"),
}
_ALLOW, _ERRNO = 0x7FFF0000, 0x00050000
_NOT_EQUAL, _EQUAL, _MASKED_EQUAL = 1, 4, 7
_SHM_EXEC = 0o100000
_NAMESPACE_FLAGS = [0x20000, *(1 << bit for bit in range(25, 31))]
_MODE_ARGUMENT = {"chmod": 1, "fchmod": 1, "fchmodat": 2, "mkdir": 1, "mkdirat": 2, "openat": 3}


class _Comparison(ctypes.Structure):
    """libseccomp's test of one argument."""

    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("first", ctypes.c_uint64),
        ("second", ctypes.c_uint64),
    )


def service_settings(text):
    """Each key of the [Service] section, with all its values in order."""
    settings, section = defaultdict(list), None
    for line in text.splitlines():
        if line.startswith("["):
            section = line
        elif section == "[Service]" and line and not line.startswith("#"):
            key, _, value = line.partition("=")
            settings[key].append(value)
    return dict(settings)


def _system_call_groups():
    command = ["systemd-analyze", "syscall-filter", "--no-pager"]
    groups = {}
    for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines():
        if line.startswith("@"):
            members = groups[line.strip()] = []
        elif line.strip() and not line.strip().startswith("#"):
            members.append(line.strip())
    return groups


def _expand(names, groups):
    calls = set()
    for name in names:
        calls |= _expand(groups[name], groups) if name.startswith("@") else {name}
    return calls


def _load(default, rules):
    """Adds one filter. A rule is an action, a call, and tests of arguments that must all hold."""
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    context = ctypes.c_void_p(library.seccomp_init(default))
    for action, call, *tests in rules:
        number = library.seccomp_syscall_resolve_name(call.encode())
        if number >= 0:  # this architecture has the call
            array = (_Comparison * len(tests))(*tests)
            assert library.seccomp_rule_add_array(context, action, number, len(tests), array) == 0
    assert library.seccomp_load(context) == 0


def _has_bits(argument, bits):
    return argument, _MASKED_EQUAL, bits, bits


def _refusals(groups):
    """What each yes-or-no setting refuses."""

    def refuse(*names):
        return [(denied, call) for call in _expand(names, groups)]

    denied = _ERRNO | errno.EPERM
    return {
        "NoNewPrivileges": [],  # libseccomp sets this with any filter
        "ProtectClock": refuse("@clock"),
        "ProtectHostname": refuse("sethostname", "setdomainname"),
        "ProtectKernelLogs": refuse("syslog"),
        "ProtectKernelModules": refuse("@module"),
        "ProtectKernelTunables": refuse("_sysctl"),
        "LockPersonality": [(denied, "personality", (0, _NOT_EQUAL, 0, 0))],
        "MemoryDenyWriteExecute": [
            (denied, "mmap", _has_bits(2, mmap.PROT_EXEC | mmap.PROT_WRITE)),
            (denied, "mprotect", _has_bits(2, mmap.PROT_EXEC)),
            (denied, "pkey_mprotect", _has_bits(2, mmap.PROT_EXEC)),
            (denied, "shmat", _has_bits(2, _SHM_EXEC)),
        ],
        "RestrictNamespaces": [
            (_ERRNO | errno.ENOSYS, "clone3"),
            *refuse("setns"),
            *(
                (denied, call, _has_bits(0, flag))
                for call in ("clone", "unshare")
                for flag in _NAMESPACE_FLAGS
            ),
        ],
        "RestrictRealtime": [
            (denied, "sched_setscheduler", (1, _EQUAL, policy, 0))
            for policy in (os.SCHED_FIFO, os.SCHED_RR)
        ],
        "RestrictSUIDSGID": [
            (_ERRNO | errno.ENOSYS, "openat2"),
            *(
                (denied, call, _has_bits(argument, bit))
                for call, argument in _MODE_ARGUMENT.items()
                for bit in (stat.S_ISUID, stat.S_ISGID)
            ),
        ],
    }


def confine(text):
    """Puts this process, and all that it starts, under the unit's filters and umask."""
    settings, groups = service_settings(text), _system_call_groups()
    os.umask(int(settings.pop("UMask")[-1], 8))
    assert settings.pop("SystemCallArchitectures") == ["native"]  # as libseccomp's filters are
    for key, rules in _refusals(groups).items():
        value = settings.pop(key, ["no"])[-1]
        assert value in ("yes", "no"), f"{key}={value} is not understood"
        if value == "yes":
            _load(_ALLOW, rules)

    names = " ".join(settings.pop("RestrictAddressFamilies")).split()
    barred = set(range(64)) - {getattr(socket, name) for name in names}
    _load(_ALLOW, [(_ERRNO | errno.EAFNOSUPPORT, "socket", (0, _EQUAL, n, 0)) for n in barred])

    lines, allowed = settings.pop("SystemCallFilter"), _expand(["@default"], groups)
    assert not lines[0].startswith("~"), "only a list of allowed calls is understood"
    for line in lines:
        calls = _expand(line.removeprefix("~").split(), groups)
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    error = getattr(errno, settings.pop("SystemCallErrorNumber")[-1])
    _load(_ERRNO | error, [(_ALLOW, call) for call in allowed])

    unknown = settings.keys() - _NOT_FILTERS
    assert not unknown, f"teach {__file__} what these do: {unknown}"


if __name__ == "__main__":
    confine(Path(sys.argv[1]).read_text())
    os.execv(sys.argv[2], sys.argv[2:])
