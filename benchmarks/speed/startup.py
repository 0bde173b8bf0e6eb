"""Whole processes: seconds by the clock and of the main process's processor time, and memory.

Ratios are of processor time, to that of importing Gymnasium. Only the last row has to compile kernels.
"""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from benchmarks.speed.timing import Table

_REPEATS = 2
# The peak is read from /proc, since getrusage would count this process's own from before the child's exec.
_EPILOGUE = """
import atexit, pathlib, sys, time

@atexit.register
def report():
    status = pathlib.Path("/proc/self/status")
    peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    print(time.process_time(), peak, "yes" if "torch" in sys.modules else "no")
"""
_STEP = """
import flexenv, gymnasium
envs = gymnasium.make_vec("flexenv/Allocation-v0", 16384)
envs.reset()
envs.step(envs.action_space.sample())
"""
_COMMAND = "from flexenv_cli.main import main; sys.argv[1:] = {}; main()"
_COMMANDS = (
    "--help",
    "benchmark two-plant",
    "benchmark two-plant --workers 1",
    "train two-plant --steps 8192 --no-plot --evaluations 0",
)
_PROGRAMS = {
    "import gymnasium": "import gymnasium",
    "import flexenv": "import flexenv",
    "a step of 16,384 lanes of two-plant": _STEP,
    **{f"flexenv {line}": _COMMAND.format(line.split()) for line in _COMMANDS},
}


class _Usage(NamedTuple):
    processor_seconds: float
    seconds: float
    kilobytes: float
    loads_torch: str


def _run(program: str, folder: str, **variables: str) -> _Usage:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    arguments = [sys.executable, "-c", _EPILOGUE + program]
    start = time.perf_counter()
    done = subprocess.run(arguments, cwd=folder, env=environment | variables, capture_output=True, check=True)
    processor_seconds, kilobytes, loads_torch = done.stdout.decode().split()[-3:]
    return _Usage(float(processor_seconds), time.perf_counter() - start, float(kilobytes), loads_torch)


def measure() -> Table:
    usages: dict[str, list[_Usage]] = {name: [] for name in _PROGRAMS}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(_REPEATS):
            for name, program in _PROGRAMS.items():
                usages[name].append(_run(program, folder))
        usages["that step, in a first run"] = [_run(_STEP, folder, NUMBA_CACHE_DIR=folder)]
    unit = min(usages["import gymnasium"]).processor_seconds
    rows = [["process", "seconds", "processor seconds", "ratio", "peak MB", "loads torch"]]
    for name, repeats in usages.items():
        best = min(repeats)
        seconds = [f"{min(usage.seconds for usage in repeats):.2f}", f"{best.processor_seconds:.2f}"]
        ratio = f"{best.processor_seconds / unit:.1f}"
        rows.append([name, *seconds, ratio, f"{best.kilobytes / 1000:.0f}", best.loads_torch])
    return rows
