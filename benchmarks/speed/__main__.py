"""Measure speed and memory beside CartPole and any peers that are installed. Run it on an idle machine."""

import argparse
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # figures are for one core, unless they say otherwise

from benchmarks.speed import evaluation, peers, queues, startup, steps, training  # noqa: E402
from flexenv.io.formatting import format_table  # noqa: E402

PARTS = {
    part.__name__.rpartition(".")[2]: part for part in (steps, peers, queues, evaluation, training, startup)
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("--only", action="append", choices=PARTS, help="a part to run; repeat it")
for name in parser.parse_args().only or PARTS:
    title = (PARTS[name].__doc__ or "").partition("\n")[0]
    rows = PARTS[name].measure()
    print(
        title, format_table(rows) if rows else "Left out: not installed.", sep="\n\n", end="\n\n", flush=True
    )
