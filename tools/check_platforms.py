"""Check that the package and the pinned tools resolve to wheels on every system.

python tools/check_platforms.py

It is a dry run: nothing is installed, and nothing is run on those systems.
"""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

ROOT = Path(__file__).parent.parent
PLATFORMS = {
    "Linux": "x86_64-manylinux_2_28",
    "Linux on ARM": "aarch64-manylinux_2_28",
    "macOS on Intel": "x86_64-apple-darwin",
    "macOS on ARM": "aarch64-apple-darwin",
    "Windows": "x86_64-pc-windows-msvc",
}
PYTHONS = "3.11", "3.12", "3.13", "3.14"
WITHOUT_NUMBA = "macOS on Intel", "3.14"


def resolves(source: str, system: str, python: str) -> bool:
    options = ["--python-platform", PLATFORMS[system], "--python-version", python]
    command = [sys.executable, "-m", "uv", "pip", "compile", "--only-binary", ":all:"]
    result = subprocess.run(
        [*command, "--quiet", "--no-python-downloads", *options, source],
        cwd=ROOT,
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
        stdout=subprocess.DEVNULL,
    )
    verdict = "fails" if result.returncode else "resolves"
    print(f"{source} on {system}, Python {python}: {verdict}", flush=True)
    return result.returncode == 0


if __name__ == "__main__":
    cases = product(["pyproject.toml", "requirements.txt"], PLATFORMS, PYTHONS)
    served = [case for case in cases if case[1:] != WITHOUT_NUMBA]
    sys.exit(not all([resolves(*case) for case in served]))
