"""The wheel's two commands. This lies outside the package, so that they start without NumPy."""

import os
import signal
import sys


def _become(name: str) -> None:
    program = os.path.join(os.path.dirname(__file__), "mixsense", "native", "bin", name)
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    os.execv(program, [name, *sys.argv[1:]])


def command() -> None:
    _become("mixsense")


def server() -> None:
    _become("mixsense-server")
