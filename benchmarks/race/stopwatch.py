"""`stopwatch.py LIMIT COMMAND...` runs a command, then prints its seconds and peak megabytes.

It is a small process of its own, because a child's peak memory starts from that of its parent.
"""

import resource
import subprocess
import sys
import time

TIMED_OUT = 124

if __name__ == "__main__":
    started = time.perf_counter()
    try:
        # With a pipe to read, the end is seen at once and not by polling.
        done = subprocess.run(
            sys.argv[2:], stdout=subprocess.PIPE, text=True, timeout=float(sys.argv[1]), check=False
        )
    except subprocess.TimeoutExpired:
        sys.exit(TIMED_OUT)
    seconds = time.perf_counter() - started
    print(done.stdout)
    print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
    sys.exit(done.returncode)
