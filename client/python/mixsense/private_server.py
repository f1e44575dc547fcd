"""A server that lives as long as a `with` block."""

import contextlib
import os
import re
import secrets
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .client import Client
from .connection import PathLike
from .errors import Error


def find_program(name: str) -> str:
    """Looks on PATH, then in the build folder of the checkout that this package lies in."""
    checkout = Path(__file__).resolve().parent.parent.parent.parent
    found = shutil.which(name)
    if not found and (checkout / "proto/mixsense").is_dir():
        found = shutil.which(name, path=checkout / "build/bin")
    if not found:
        raise Error(f"the program {name} is not on PATH. Install mixsense's .deb, "
                    "or add build/bin of a checkout to PATH.")
    return found


def own_environment() -> dict[str, str]:
    """This process's environment without the settings that are meant for some other server."""
    return {name: value for name, value in os.environ.items() if not name.startswith("MIXSENSE_")}


@contextlib.contextmanager
def local(data_dir: PathLike | None = None, *, progress: bool | None = None) -> Iterator[Client]:
    """Starts a server on loopback that only the yielded client has the token for.

    Its datasets are removed at the end, unless `data_dir` names a folder to keep them in.
    """
    with tempfile.TemporaryDirectory(prefix="mixsense-") as scratch:
        log, token_file = Path(scratch, "log"), Path(scratch, "token")
        token_file.write_text(token := secrets.token_hex(16))
        # This stops the server even if Python is killed, as a notebook's kernel often is.
        setpriv = shutil.which("setpriv")
        guard = [setpriv, "--pdeathsig", "TERM"] if setpriv else []
        with log.open("w") as sink:
            # A session of its own keeps a Ctrl-C in Python from stopping the server.
            server = subprocess.Popen(
                [*guard, find_program("mixsense-server"), "--listen", "127.0.0.1:0",
                 "--data-dir", data_dir or Path(scratch, "data"), "--token-file", token_file],
                stdin=subprocess.DEVNULL, stderr=sink, env=own_environment(),
                start_new_session=True)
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
