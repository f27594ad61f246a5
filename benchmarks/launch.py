"""Runs a shell command, and prints its seconds and the peak MB of its largest process.

A process inherits its parent's peak, so the parent has to be as small as this one.
"""

import os
import sys
import time

if __name__ == "__main__":
    started = time.perf_counter()
    silent = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    child = os.posix_spawnp("bash", ["bash", "-c", sys.argv[1]], os.environ, file_actions=silent)
    _, status, usage = os.wait4(child, 0)
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    print(time.perf_counter() - started, usage.ru_maxrss / per_megabyte)
    sys.exit(os.waitstatus_to_exitcode(status))
