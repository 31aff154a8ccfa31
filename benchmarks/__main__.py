"""Run benchmarks, each in a fresh process, and store their tables in the package.

python -m benchmarks [name ...]
"""

import os
import subprocess
import sys

from benchmarks.measuring import ONE_THREAD

NAMES = [
    "default",
    "samplers",
    "core_row",
    "model1",
    "scaling",
    "wide",
    "startup",
    "workers",
]

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"Unknown benchmarks {sorted(unknown)}; choose from {NAMES}.")
    for name in chosen:
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
