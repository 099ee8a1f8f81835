"""Running the command line in a process of its own, to know its time and peak memory."""

import os
import subprocess
import sys
import time


def gravdb(database, *words, checkout=None) -> tuple[float, float]:
    """The seconds and gigabytes that a command takes. `checkout` is that of another release."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "gravdb", "--db", database, *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=checkout)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"gravdb {words[0]} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
