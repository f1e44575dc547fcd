"""Starting ranks with Open MPI, on this machine alone."""

import contextlib
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np

from command_line import BUILD, Mixsense

HAS_MPI = (BUILD / "lib/mixsense/mpi.so").exists()
# Open MPI leaks, in plug-ins that it unloads before a suppression could name them.
MPIRUN = ["env", "LSAN_OPTIONS=detect_leaks=0",
          "mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none",
          "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", "1"]

# A kind of design, its shape, the family and the further arrays.
FAMILY_CASES = {
    "table_trials": ("dense", (3, 1), "binomial", ["trials", "counts"]),
    "table_offsets": ("dense", (3, 1), "poisson", ["offsets", "gates"]),
    "table_student": ("dense", (3, 1), "student", ["gates", "counts", "offsets"]),
    "bytes_trials": ("int8", (6, 5), "binomial", ["trials", "gates"]),
    "dense_groups": ("dense", (6, 5), "poisson", ["offsets", "counts", "groups"]),
    "rank_one": ("rank_one", (6, 5), "poisson", ["offsets", "gates"]),
    "table_negbin": ("dense", (3, 1), "negbin", ["offsets", "groups"]),
    "table_betabinomial": ("dense", (3, 1), "betabinomial", ["trials", "groups"]),
    "table_flexible": ("dense", (3, 1), "flexible", ["offsets"]),
    "entry": ("entry", (14, 12), "binomial", ["trials", "groups"]),
}


def family_samples(case, count=2001):
    """The family, and the arrays of samples from two components of rank 1."""
    kind, shape, family, further = FAMILY_CASES[case]
    random = np.random.default_rng(0)
    u, v = (random.normal(size=(count, side)) for side in shape)
    arrays = dict(u=u, v=v)
    if kind == "entry":
        arrays = dict(index=np.c_[u.argmax(axis=1), v.argmax(axis=1)])
        u, v = (np.eye(side)[at] for side, at in zip(shape, arrays["index"].T))
    designs = u[:, :, None] * v[:, None]
    if kind in ("dense", "int8"):
        designs = random.normal(size=designs.shape)
        designs = np.sign(designs).astype(kind) if kind == "int8" else designs
        arrays = dict(A=designs)
    groups = np.arange(count) % (count // 4)
    drawn = dict(trials=random.integers(10, 30, count) * 1.0, offsets=random.uniform(2, 3, count),
                 counts=1.0 + (random.random(count) < 0.05), gates=random.normal(size=(count, 1)),
                 groups=groups)
    arrays |= {name: drawn[name] for name in further}
    second = random.logistic(size=count) < 2 * arrays.get("gates", np.zeros((count, 1)))[:, 0]
    second = second[groups] if "groups" in further else second
    truths = np.array([np.outer(*(random.normal(size=side) for side in shape)) for _ in range(2)])
    z = np.einsum("nij,nij->n", designs, truths[second * 1])
    z = z / z.std() * (1.5 if "binomial" in family else 0.7) + arrays.get("offsets", 0)
    if family == "binomial":
        y = random.binomial(arrays["trials"].astype(int), 1 / (1 + np.exp(-z)))
    elif family == "poisson":
        y = random.poisson(np.exp(z))
    elif family == "betabinomial":
        y = random.binomial(arrays["trials"].astype(int),
                            random.beta(8 / (1 + np.exp(-z)), 8 / (1 + np.exp(z))))
    elif family == "negbin":
        y = random.negative_binomial(5, 5 / (5 + np.exp(z)))
    elif family == "flexible":
        y = z + (random.gamma(6, size=count) - 6) / 30
    else:
        y = z + random.standard_t(4, count) / 20
    return family, arrays | dict(y=y.astype(float))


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
