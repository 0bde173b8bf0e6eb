"""Run the demo or the tests, or build the manual, on any system: python scripts/run.py TASK [ARGUMENT]...

  demo   train an agent, and compare it with the rules and the bound
  test   lint, type-check, build the manual and test; arguments go to pytest
  docs   build the manual into build/site; with --serve, show it on 127.0.0.1
  setup  only create .venv, as every task does first

PYTHON chooses the interpreter for .venv. TORCH_INDEX_URL installs torch from another index, such as the
CPU-only one.
"""

# This file uses only the standard library, and also runs on a Python that is too old for flexenv.
from __future__ import annotations

import hashlib
import itertools
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
VENV_PYTHON = str(VENV / "Scripts" / "python.exe" if os.name == "nt" else VENV / "bin" / "python")
PAPER_RULES = ("dedicated", "symp", "newsymp", "symd", "profitp", "profitd")


def succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def run_module(*arguments: str) -> None:
    subprocess.run([VENV_PYTHON, "-m", *arguments], cwd=ROOT, check=True)


def find_python() -> str:
    """Return an interpreter that is new enough for flexenv."""
    chosen = os.environ.get("PYTHON")
    for candidate in [chosen] if chosen else [sys.executable, "python3.13", "python3.12", "python3.11"]:
        if succeeds(candidate, "-c", "import sys; sys.exit(sys.version_info < (3, 11))"):
            return candidate
    sys.exit("error: flexenv needs Python 3.11 or newer; set PYTHON to such an interpreter")


def setup() -> None:
    """Create .venv with the pinned dependencies, or reuse it if they have not changed."""
    pins = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes()
    wanted = hashlib.sha256(pins + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / "installed"
    if stamp.exists() and stamp.read_text("utf-8") == wanted and succeeds(VENV_PYTHON, "-c", ""):
        return
    if not succeeds(VENV_PYTHON, "-m", "pip", "--version"):
        subprocess.run([find_python(), "-m", "venv", str(VENV)], check=True)
    print("Installing flexenv and its dependencies into .venv; later runs reuse it.", file=sys.stderr)
    install = ("pip", "install", "--quiet", "--disable-pip-version-check", "--constraint", "constraints.txt")
    torch_index = os.environ.get("TORCH_INDEX_URL")
    if torch_index:
        run_module(*install, "--no-deps", "--index-url", torch_index, "torch")
    run_module(*install, "--editable", ".[dev]")
    stamp.write_text(wanted, "utf-8")


def test(*arguments: str) -> None:
    run_module("ruff", "check")
    run_module("ruff", "format", "--check", "--quiet")
    run_module("mypy")
    if not arguments:
        run_module("tools.site")
    os.environ["PYTHONUTF8"] = "1"  # the tests read and write text in the default encoding
    in_parallel = ("--numprocesses", "auto", "--maxprocesses", "4", "--dist", "worksteal")
    run_module("pytest", "--quiet", *in_parallel, *arguments)


def demo() -> None:
    """Results go to a new folder in runs/."""
    folders = ("runs/demo" if number == 1 else f"runs/demo-{number}" for number in itertools.count(1))
    out = next(folder for folder in folders if not os.path.lexists(ROOT / folder))
    benchmark = "benchmark chain-6 " + " ".join(f"-p {rule}" for rule in PAPER_RULES)
    steps = {
        "The paper's rules (the first run also compiles them)": benchmark,
        "Train an agent to plan production and orders": (
            f"train chain-6 --algo auto --minutes 1.5 --out {out}/agent"
        ),
        "The agent beside the paper's rules, the tuned heuristics and the bound, on fresh demand": (
            f"{benchmark} -p tuned -p {out}/agent --report {out}/comparison.png"
        ),
    }
    for title, command in steps.items():
        print(f"\n== {title} ==\n$ flexenv {command}", flush=True)
        run_module("flexenv_cli", *command.split())


def main(task: str = "", *arguments: str) -> int:
    takes_arguments = task in ("test", "docs")
    if not takes_arguments and (arguments or task not in ("demo", "setup")):
        print(__doc__, file=sys.stderr)
        return 2
    try:
        setup()
        if task == "demo":
            demo()
        elif task == "test":
            test(*arguments)
        elif task == "docs":
            run_module("tools.site", *arguments)
    except subprocess.CalledProcessError as error:  # the program has said why
        return error.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
