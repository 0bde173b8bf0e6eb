"""Measure speed and memory beside CartPole and any peers that are installed. An idle machine is best."""

import argparse
import warnings

from benchmarks.speed import cores, evaluation, learning, peers, queues, startup, steps, training, tuning
from flexenv import EvaluationWarning
from flexenv.io.formatting import format_table
from flexenv.jobs.pool import use_one_thread

PARTS = {
    part.__name__.rpartition(".")[2]: part
    for part in (steps, peers, queues, evaluation, cores, training, learning, tuning, startup)
}

use_one_thread()  # figures are for one core, unless they say otherwise
warnings.simplefilter("ignore", EvaluationWarning)  # about costs, which are not what is measured
parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("--only", action="append", choices=PARTS, help="a part to run; repeat it")
for name in parser.parse_args().only or PARTS:
    title = (PARTS[name].__doc__ or "").partition("\n")[0]
    rows = PARTS[name].measure()
    print(
        title, format_table(rows) if rows else "Left out: not installed.", sep="\n\n", end="\n\n", flush=True
    )
