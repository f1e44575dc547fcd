"""The real server as a child process, on a free loopback port."""

import contextlib
import os
import re
import resource
import signal
import subprocess
import tempfile
import time
from pathlib import Path

BIN = Path(os.environ.get("MIXSENSE_BUILD", Path(__file__).resolve().parent.parent / "build"),
           "bin")
START_SECONDS = 60
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|runtime error:")


def run_server(*arguments, **environment):
    """Runs a command line that is expected to end by itself."""
    return subprocess.run([BIN / "mixsense-server", *map(str, arguments)], capture_output=True,
                          text=True, timeout=START_SECONDS, env={**os.environ, **environment})


class Server:
    """`with Server(folder, "--flag", value) as server:` serves on `server.address`.

    `prefix` is a command that runs the server, such as prlimit. A restart keeps the port.
    """

    def __init__(self, data_dir, *flags, program="mixsense-server", prefix=(), environment=None):
        self.data_dir = Path(data_dir)
        self.flags = [str(flag) for flag in flags]
        self.address = "127.0.0.1:0"
        self.process = None
        self._command = [*prefix, BIN / program]
        self._environment = {**os.environ, **(environment or {})}
        self._log = tempfile.NamedTemporaryFile("ab", suffix=".log")

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        try:
            if kind is None and self.process.poll() is None:
                self.stop()
        finally:
            self.kill()
            if kind is not None:
                print(self.log()[-5000:])
        assert not SANITIZER_REPORT.search(self.log()), self.log()

    def launch(self, until):
        """Starts the process, and returns the match once its log matches the pattern."""
        seen = os.path.getsize(self._log.name)
        self.process = subprocess.Popen(
            [*self._command, "--data-dir", self.data_dir, "--listen", self.address, *self.flags],
            stdout=self._log, stderr=self._log, env=self._environment)
        deadline = time.monotonic() + START_SECONDS
        while not (found := re.search(until, self.log(seen))):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError("the server did not start:\n" + self.log(seen))
            time.sleep(0.002)
        return found

    def start(self):
        self.address = self.launch(until=r'listening on ([^\s"]+)["\n]')[1]
        return self

    def stop(self, timeout=30):
        """Sends SIGTERM, and requires a clean exit."""
        self.process.send_signal(signal.SIGTERM)
        status = self.process.wait(timeout)
        assert status == 0, f"the server exited with {status}:\n{self.log()[-5000:]}"
        return status

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def log(self, offset=0):
        """All that the server has printed, over every start."""
        return Path(self._log.name).read_bytes()[offset:].decode(errors="replace")

    @property
    def http_address(self):
        return re.findall(r'serving HTTPS? on ([^\s"]+)', self.log())[-1]

    def status(self, field):
        """A number from /proc/PID/status, such as Threads; sizes are in KiB."""
        text = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"^{field}:\s+(\d+)", text, re.MULTILINE)[1])

    @contextlib.contextmanager
    def limited_file_size(self, size):
        """The kernel fails every write past this offset, in any file."""
        before = resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, before)

    def open_files(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def wait_until_idle(self, quiet_seconds=0.3):
        """Returns once the background work is done, or after ten minutes."""
        for _ in range(int(600 / quiet_seconds)):
            before = self.cpu_seconds()
            time.sleep(quiet_seconds)
            if self.cpu_seconds() - before < 0.015:
                return


class FaultyServer(Server):
    """tests/server/faulty_server.cc, with its switches and its data directory in `folder`."""

    def __init__(self, folder, *flags):
        self._switches = Path(folder)
        super().__init__(self._switches / "data", *flags, program="faulty-server",
                         environment={"FAULT_SWITCHES": str(folder)})

    @contextlib.contextmanager
    def fault(self, name):
        (self._switches / name).touch()
        try:
            yield
        finally:
            (self._switches / name).unlink()


class Certificates:
    """A new CA in `folder`, and certificates that it signed for 127.0.0.1 and for a client."""

    def __init__(self, folder):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.ca, self.server_cert, self.client_cert = (
            folder / f"{name}.pem" for name in ("ca", "server", "client"))
        self.server_key, self.client_key = folder / "server.key", folder / "client.key"
        signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE",
                  "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"]
        for name, more in (("ca", []), ("server", signed), ("client", signed)):
            subprocess.run(
                ["openssl", "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec", "-pkeyopt",
                 "ec_paramgen_curve:P-256", "-subj", f"/CN=test {name}", "-keyout", f"{name}.key",
                 "-out", f"{name}.pem", *more], cwd=folder, check=True, capture_output=True)

    @property
    def server_flags(self):
        return ["--tls-cert", self.server_cert, "--tls-key", self.server_key]
