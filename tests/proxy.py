"""The real nginx as a child process."""

import contextlib
import shutil
import socket
import subprocess

import pytest

from raw_client import wait_for


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return f"127.0.0.1:{holder.getsockname()[1]}"


@contextlib.contextmanager
def nginx(folder, servers, address):
    """Runs these `server` blocks, of which one listens on `address`. It logs to nginx.log."""
    if not shutil.which("nginx"):
        pytest.skip("nginx is not installed")
    temporary = "".join(f"{kind}_temp_path .; "
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "whole.conf").write_text("daemon off; master_process off; pid nginx.pid; events {}\n"
                                       f"http {{ access_log off; {temporary}\n{servers} }}")
    process = subprocess.Popen(["nginx", "-p", folder, "-c", "whole.conf", "-e", "nginx.log"])

    def listens():
        assert process.poll() is None, (folder / "nginx.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", int(address.rpartition(":")[2]))) == 0

    try:
        wait_for(listens, 20)
        yield
    finally:
        process.kill()
        process.wait()
