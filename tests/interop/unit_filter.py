"""Runs a command under a systemd unit's limits on system calls and on executable memory.

usage: unit_filter.py UNIT COMMAND...
"""

import ctypes
import errno
import os
import re
import subprocess
import sys
from pathlib import Path

# From seccomp.h and linux/prctl.h.
ALLOW, REFUSE = 0x7FFF0000, 0x00050000 | errno.EPERM
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1


def expand(names: list[str]) -> set[str]:
    """The system calls that these calls and groups stand for."""
    groups = [name for name in names if name.startswith("@")]
    if not groups:
        return set(names)
    listed = subprocess.check_output(["systemd-analyze", "syscall-filter", *groups], text=True)
    return set(names) - set(groups) | expand(re.findall(r"(?m)^ +([@\w-]+)$", listed))


def confine(unit: str) -> None:
    allowed: set[str] = set()
    for denies, names in re.findall(r"(?m)^SystemCallFilter=(~?)(.*)", unit):
        calls = expand(names.split())
        allowed = allowed - calls if denies else allowed | calls
    if "\nMemoryDenyWriteExecute=yes" in unit:
        assert ctypes.CDLL(None).prctl(PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0) == 0
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(REFUSE))
    for name in allowed:
        # A negative number is a call that this architecture lacks.
        if (number := seccomp.seccomp_syscall_resolve_name(name.encode())) >= 0:
            assert seccomp.seccomp_rule_add(rules, ALLOW, number, 0) == 0
    assert seccomp.seccomp_load(rules) == 0


if __name__ == "__main__":
    confine(Path(sys.argv[1]).read_text())
    os.execvp(sys.argv[2], sys.argv[2:])
