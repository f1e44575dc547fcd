"""Starting ranks with Open MPI, on this machine alone."""

import contextlib
import re
import shlex
import subprocess
from pathlib import Path

from command_line import BUILD, Mixsense

HAS_MPI = (BUILD / "lib/mixsense/mpi.so").exists()
# Open MPI leaks, in plug-ins that it unloads before a suppression could name them.
MPIRUN = ["env", "LSAN_OPTIONS=detect_leaks=0",
          "mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none",
          "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", "1"]


def mpirun(count):
    """Ranks that talk through shared memory."""
    return [*MPIRUN, "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo",
            "-n", str(count)]


def launched(command, prefix):
    """The same Mixsense, started through `prefix`."""
    copy = Mixsense(command.folder, **command.environment)
    copy.prefix = prefix
    return copy


def processes_with(text):
    """The command lines, by process id, that hold the text. A zombie has none."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if str(text) in (line := path.read_text(errors="replace")):
                found[int(path.parent.name)] = line.split("\0")
    return found


class TwoHosts:
    """Two new network namespaces that a virtual cable joins to each other and to nothing else.

    Entering raises PermissionError where namespaces cannot be made.
    """

    SUBNET, ADDRESSES = "192.0.2.0/24", ["192.0.2.1", "192.0.2.2"]

    def __init__(self, folder):
        self.folder = Path(folder)

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            # A namespace lasts as long as its `cat`, which ends with this process at the latest.
            self.holders = [stack.enter_context(subprocess.Popen(
                ["unshare", "--net", "--uts", "sh", "-c", "echo ready; exec cat"],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE)) for _ in self.ADDRESSES]
            if not all(holder.stdout.readline() for holder in self.holders):
                raise PermissionError("network namespaces cannot be made here")
            if subprocess.run([*self.on(0), "ip", "link", "add", "cable", "type", "veth", "peer",
                               "name", "cable", "netns", str(self.holders[1].pid)]).returncode:
                raise PermissionError("virtual cables cannot be made here")
            for host, address in enumerate(self.ADDRESSES):
                subprocess.run([*self.on(host), "sh", "-ec",
                                f"hostname host{host}; ip link set lo up; ip link set cable up; "
                                f"ip address add {address}/24 dev cable"], check=True)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def on(self, host):
        return ["nsenter", "--target", str(self.holders[host].pid), "--net", "--uts"]

    def mpirun(self):
        """One rank on each host. A script stands in for ssh."""
        agent = self.folder / "remote-shell"
        agent.write_text(f'#!/bin/sh\nshift\nexec {shlex.join(self.on(1))} sh -c "$*"\n')
        agent.chmod(0o700)
        return [*self.on(0), *MPIRUN, "--mca", "plm_rsh_agent", agent, "--mca", "btl", "self,tcp",
                "--mca", "btl_tcp_if_include", self.SUBNET, "--mca", "oob_tcp_if_include",
                self.SUBNET, "--mca", "rtc", "^hwloc",
                "--host", ",".join(self.ADDRESSES), "-n", "2"]

    def bytes_on_the_cable(self):
        """In both directions, headers included."""
        table = Path(f"/proc/{self.holders[0].pid}/net/dev").read_text()
        counters = re.search(r"cable:(.*)", table)[1].split()
        return int(counters[0]) + int(counters[8])
