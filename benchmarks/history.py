"""Time and peak memory of `flexenv fit` on ever longer histories, each in a process of its own. Unix only."""

import datetime
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from flexenv.io.formatting import format_table

PRODUCTS = 200


def write_history(path: Path, rows: int) -> None:
    """Daily sales in the long layout."""
    quantities = np.random.default_rng(0).gamma(4, 25, (rows // PRODUCTS, PRODUCTS))
    with path.open("w") as file:
        file.write("Date,Product,Quantity\n")
        for day, values in enumerate(quantities):
            date = datetime.date(2000, 1, 1) + datetime.timedelta(day)
            file.writelines(f"{date},Product {k},{value:.2f}\n" for k, value in enumerate(values))


def measure(folder: Path, rows: int) -> tuple[float, float]:
    """Return CPU seconds and peak bytes."""
    write_history(folder / "sales.csv", rows)
    command = [sys.executable, "-m", "flexenv_cli", "fit", "sales.csv", "--out", "out.toml", "--force"]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"flexenv fit failed on {rows:,} rows")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    table = [["rows", "CPU s", "peak MB", "µs a row", "bytes a row"]]
    with tempfile.TemporaryDirectory() as folder:
        start_time, start_memory = min(measure(Path(folder), 2000) for _ in range(2))
        for rows in (250_000, 500_000, 1_000_000, 2_000_000):
            seconds, memory = measure(Path(folder), rows)
            each = [f"{1e6 * (seconds - start_time) / rows:.1f}", f"{(memory - start_memory) / rows:.0f}"]
            table.append([f"{rows:,}", f"{seconds:.1f}", f"{memory / 1e6:.0f}", *each])
    print(format_table(table))
    print(f"The figures a row leave out the start-up: {start_time:.1f} s and {start_memory / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
