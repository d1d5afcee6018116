"""The manual's recipe for a cluster runs a sweep, and is closed to anyone without its key."""

import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support import ROOT

CONFIG = """model = "ig.M4"
replications = 8
truth = { alpha_t = 1.2, beta_t = 4.0, gamma = 5.0 }
design = { units = 4, inspections = 4 }
"""


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("openssl") and shutil.which("bash")), reason="needs both")
def test_the_recipe_for_one_machine(tmp_path):
    text = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8").partition("## Clusters")[2]
    keys, recipe, *others = re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)
    assert all("$closed" in x for x in "".join(others).splitlines() if "dask " in x)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/example.toml").write_text(CONFIG)
    script = f"{keys}{recipe.replace('8786', str(port))}echo ended $?; sleep 60"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"HOME": str(tmp_path), "PATH": path},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            assert next(x for x in shell.stdout if x.startswith("ended")) == "ended 0\n"
            each = (
                x for own in psutil.Process(shell.pid).children(True) for x in own.net_connections()
            )
            assert {x.laddr.ip for x in each if x.status == "LISTEN"} == {"127.0.0.1"}
            stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
            with (
                stranger.wrap_socket(socket.create_connection(("127.0.0.1", port), 30)) as link,
                pytest.raises((ssl.SSLError, ConnectionError)),
            ):
                link.recv(1)
        finally:
            os.killpg(shell.pid, signal.SIGKILL)
