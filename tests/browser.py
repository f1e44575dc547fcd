"""Opens a page in headless Chromium."""

import os
import subprocess
import tempfile


def render(url, *flags):
    """The page's markup once its scripts have run, without the scripts. They must log nothing."""
    with tempfile.TemporaryDirectory() as profile:
        done = subprocess.run(
            ["chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
             "--disable-background-networking", "--disable-component-update", "--disable-sync",
             "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server",
             *(["--no-sandbox"] if os.geteuid() == 0 else []), f"--user-data-dir={profile}",
             "--enable-logging=stderr", "--window-size=1280,1000", "--virtual-time-budget=1500",
             "--dump-dom", *flags, url],
            capture_output=True, text=True, check=True, timeout=120)
    assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
    return done.stdout.rpartition("</script>")[2]
