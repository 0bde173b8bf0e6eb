"""Train the generalist, and replace its shipped weights. It takes about 20 CPU-minutes."""

import argparse
import time

import torch

from flexenv.jobs.pool import use_one_thread
from flexenv_agents.generalist.network import SharedNetwork
from flexenv_agents.generalist.training import train_shared
from flexenv_agents.generalist.weights_file import save_shared

UPDATES = 7000
SEED = 0
_REPORT_EVERY = 200


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.generalist", description=__doc__)
    parser.add_argument("--updates", type=int, default=UPDATES)
    updates = parser.parse_args().updates
    use_one_thread()
    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    shared = SharedNetwork()
    for done, _ in enumerate(train_shared(shared, updates, SEED), 1):
        if done % _REPORT_EVERY == 0:
            print(f"{done:,} of {updates:,} updates, {time.process_time():.0f} CPU s", flush=True)
    training = {"updates": updates, "seed": SEED, "cpu_seconds": round(time.process_time())}
    save_shared(shared, training | {"torch": torch.__version__})


if __name__ == "__main__":
    main()
