"""Runs the workers that .ci/other-systems builds, under Wine and QEMU."""

import os
import subprocess
from pathlib import Path

import pytest

from harness import REPOSITORY, environment

BUILDS = Path(os.environ.get("CROSS_TARGET_DIR", REPOSITORY / "target/cross"))
# Each has a kernel of its own for residues: plain NEON, dot products, and 8-bit matrix products.
PROCESSORS = ["cortex-a53", "neoverse-n1", "max"]


@pytest.fixture(scope="session")
def wine(tmp_path_factory):
    """The command that runs the Windows binary."""
    prefix = tmp_path_factory.mktemp("wine")
    # Without the overrides, Wine offers to download .NET and a browser.
    settings = ["env", f"WINEPREFIX={prefix}", "WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml="]
    subprocess.run([*settings, "wineboot", "--init"], check=True)
    source = Path(__file__).with_name("bcryptprimitives.c")
    library = "drive_c/windows/system32/bcryptprimitives.dll"
    subprocess.run(["x86_64-w64-mingw32-gcc", "-shared", source, "-o", prefix / library, "-ladvapi32"], check=True)
    yield [*settings, "wine", BUILDS / "x86_64-pc-windows-gnu/debug/sdmm.exe"]
    subprocess.run([*settings, "wineserver", "--wait"], check=True)


@pytest.fixture(params=["windows", *PROCESSORS])
def foreign_binary(request):
    if request.param == "windows":
        return request.getfixturevalue("wine")
    binary = BUILDS / "aarch64-unknown-linux-gnu/debug/sdmm"
    return ["qemu-aarch64", "-cpu", request.param, "-L", "/usr/aarch64-linux-gnu", binary]


@pytest.fixture
def start_foreign_worker(foreign_binary, tmp_path):
    """Starts `sdmm worker` in `tmp_path` with these flags and variables. Gives the process and the path of its log."""
    workers = []

    def start(*flags, **variables):
        log = tmp_path / f"worker-{len(workers)}.log"
        with log.open("w") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            command = [*foreign_binary, "worker", *flags]
            workers.append((subprocess.Popen(command, cwd=tmp_path, env=environment(**variables), **streams), log))
        return workers[-1]

    yield start
    for process, log in workers:
        process.kill()
        process.wait()
        print(log.read_text())
