"""The host time of `cellsim sweep`: a typical one with its plots, and a long one on one worker and on two.

With --cold, the typical one is also timed with an empty cache of kernels. --quick only tries the script.
"""

import os
import subprocess
import sys
import tempfile
import time

from common import show

TYPICAL = "dense:256x512 --spes 1-8 --buffers 1,2,3 --max-iterations 64"
LONG = "dense:512x1024 --spes 1-8 --buffers 1-4 --max-iterations 256 --no-plots"
if "--quick" in sys.argv:
    TYPICAL = LONG = "dense:16x32 --spes 1,2 --no-plots"


def seconds(words: str, cold: bool = False) -> float:
    """The wall time of the whole command, into a new folder."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "cellsim", "sweep", *words.split(), "--out", f"{scratch}/out"]
        environment = os.environ | ({"CELLSIM_CACHE": f"{scratch}/cache"} if cold else {})
        started = time.perf_counter()
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - started


def main() -> None:
    for words in (TYPICAL, LONG):
        seconds(words)  # Fills the cache, so that no timed run compiles what the next one finds ready.
    caches = {"filled": False} | ({"empty": True} if "--cold" in sys.argv else {})
    rows = [[name, f"{seconds(TYPICAL, cold):.1f}"] for name, cold in caches.items()]
    show(f"cellsim sweep {TYPICAL}, on {os.cpu_count()} cores", ["cache of kernels", "seconds"], rows)
    times = {workers: seconds(f"{LONG} --workers {workers}") for workers in (1, 2)}
    rows = [[str(workers), f"{each:.1f}", f"{times[1] / each:.2f}"] for workers, each in times.items()]
    show(f"cellsim sweep {LONG}", ["workers", "seconds", "speed-up"], rows)


if __name__ == "__main__":
    main()
