"""Time a process, and show a figure against its target."""

import json
import subprocess
import sys
from typing import NamedTuple

_MEASURE = """
import json, resource, subprocess, sys, time
began = last_line = time.perf_counter()
with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
    lines = [(line, last_line := time.perf_counter())[0] for line in process.stdout]
if process.returncode:
    sys.exit("".join(lines[-10:]))
ended, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
print(json.dumps([ended - began, peak, ended - last_line]))
"""


class Measured(NamedTuple):
    seconds: float
    gigabytes: float
    seconds_to_exit: float  # from the last line printed


def process(*command, **options):
    """A small parent is used, as a child starts with its parent's peak of memory."""
    return Measured(*json.loads(subprocess.check_output([sys.executable, "-c", _MEASURE, *command], **options)))


def show(work, measured, ratio=None, most=None, least=None):
    target = f"at most {most:g}" if most else f"at least {least:.3g}" if least else ""
    verdict = "" if not target else "met" if (ratio <= most if most else ratio >= least) else "MISSED"
    print(f"{work:<52}{measured:<26}{'' if ratio is None else f'{ratio:.3g}':>6}  {target:<14}{verdict}", flush=True)
