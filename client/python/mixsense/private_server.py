"""A server that lives as long as a `with` block."""

import contextlib
import os
import queue
import re
import secrets
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .client import Client
from .connection import PathLike
from .errors import Error
from .installation import find_program


def _own_environment() -> dict[str, str]:
    """This process's environment without the settings that are meant for some other server."""
    return {name: value for name, value in os.environ.items() if not name.startswith("MIXSENSE_")}


def _start(command: list[Any], log: Path) -> "subprocess.Popen[bytes]":
    """Starts a program that stops even if Python is killed, as a notebook's kernel often is.

    Linux stops it when the thread that started it ends, so that is a thread which waits for it.
    """
    setpriv = shutil.which("setpriv")
    guard = [setpriv, "--pdeathsig", "TERM"] if setpriv else []
    started: queue.SimpleQueue[subprocess.Popen[bytes] | Exception] = queue.SimpleQueue()

    def keep() -> None:
        try:
            with log.open("w") as sink:
                # A session of its own keeps a Ctrl-C in Python from stopping it.
                process = subprocess.Popen(guard + command, stdin=subprocess.DEVNULL, stderr=sink,
                                           env=_own_environment(), start_new_session=True)
        except Exception as error:
            started.put(error)
            return
        started.put(process)
        with contextlib.suppress(ChildProcessError):
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)

    threading.Thread(target=keep, name="mixsense-server", daemon=True).start()
    if isinstance(outcome := started.get(), Exception):
        raise outcome
    return outcome


@contextlib.contextmanager
def local(data_dir: PathLike | None = None, *, progress: bool | None = None) -> Iterator[Client]:
    """Starts a server on loopback that only the yielded client has the token for.

    Its datasets are removed at the end, unless `data_dir` names a folder to keep them in.
    """
    with tempfile.TemporaryDirectory(prefix="mixsense-") as scratch:
        log, token_file = Path(scratch, "log"), Path(scratch, "token")
        token_file.write_text(token := secrets.token_hex(16))
        server = _start([find_program("mixsense-server"), "--listen", "127.0.0.1:0", "--data-dir",
                         data_dir or Path(scratch, "data"), "--token-file", token_file], log)
        try:
            while not (ready := re.search(r"listening on (\S+:\d+)\s", log.read_text())):
                if server.poll() is not None:
                    raise Error(f"the server did not start: {log.read_text().strip()}")
                time.sleep(0.01)
            with Client(ready[1], token=token, tls_ca="", tls_cert="", tls_key="",
                        progress=progress) as client:
                yield client
        finally:
            server.terminate()
            server.wait()
