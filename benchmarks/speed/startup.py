"""Whole processes, once their kernels are compiled: seconds, the ratio to importing Gymnasium, and memory."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.speed.timing import Table

# The peak is read from /proc, since getrusage would count this process's own from before the child's exec.
_PEAK = (
    "import atexit, pathlib, sys; status = pathlib.Path('/proc/self/status'); atexit.register(lambda: "
    "print(status.read_text().partition('VmHWM:')[2].split()[0] if status.exists() else 'nan', "
    "'yes' if 'torch' in sys.modules else 'no')); "
)
_LANES = "import flexenv, gymnasium; e = gymnasium.make_vec('flexenv/Allocation-v0', 16384); e.reset(); "


def _command(line: str) -> tuple[str, str]:
    return f"flexenv {line}", f"from flexenv_cli.main import main; main({line.split()})"


_PROGRAMS = dict(
    [
        ("import gymnasium", "import gymnasium"),
        _command("--help"),
        ("import flexenv", "import flexenv"),
        ("a step of 16,384 lanes of two-plant", _LANES + "e.step(e.action_space.sample())"),
        _command("benchmark two-plant"),
        _command("benchmark two-plant --workers 1"),
        _command("train two-plant --steps 8192 --no-plot --evaluations 0"),
    ]
)


def measure() -> Table:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    seconds = dict.fromkeys(_PROGRAMS, float("inf"))
    endings = {}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(5):
            for name, program in _PROGRAMS.items():
                arguments = [sys.executable, "-c", _PEAK + program]
                start = time.perf_counter()
                done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, check=True)
                seconds[name] = min(seconds[name], time.perf_counter() - start)
                endings[name] = done.stdout.decode().split()[-2:]
    rows = [["process", "seconds", "ratio", "peak MB", "loads torch"]]
    for name, (kilobytes, torch) in endings.items():
        ratio = seconds[name] / seconds["import gymnasium"]
        rows.append([name, f"{seconds[name]:.2f}", f"{ratio:.1f}", f"{float(kilobytes) / 1000:.0f}", torch])
    return rows
