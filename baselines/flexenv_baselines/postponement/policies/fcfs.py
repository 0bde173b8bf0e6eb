"""First come, first served at stage 2: the observation shows counts, so a policy keeps the queue itself."""

import numpy as np

from flexenv.core.jit import Array, kernel


class OrderQueue:
    """The products that stage 2 has to finish in each lane, oldest first."""

    def __init__(self, lanes: int, products: int) -> None:
        self._jobs = np.zeros((lanes, 32), np.uint8)
        self._counts = np.zeros((lanes, products), np.int64)

    def assign(self, wanted: Array, workers: Array, starts: Array | None) -> Array:
        """Bring the queue in line with the jobs `wanted` of each product, and put `workers` on the oldest."""
        if starts is not None and starts.any():
            self._counts[starts] = 0
        longest = int(wanted.max()) * wanted.shape[1]
        if longest > self._jobs.shape[1] and (longest := int(wanted.sum(axis=1).max())) > self._jobs.shape[1]:
            self._jobs = np.pad(self._jobs, ((0, 0), (0, longest)))
        assigned = np.zeros(wanted.shape, np.int64)
        _assign(self._jobs, self._counts, np.ascontiguousarray(wanted), workers.astype(np.int64), assigned)
        return assigned


@kernel
def _assign(jobs: Array, counts: Array, wanted: Array, workers: Array, assigned: Array) -> None:
    for lane in range(len(jobs)):
        length = 0
        for p in range(counts.shape[1]):
            length += counts[lane, p]
        for p in range(counts.shape[1]):
            if counts[lane, p] > wanted[lane, p]:  # the oldest of this product are done
                kept = 0
                for place in range(length):
                    if jobs[lane, place] == p and counts[lane, p] > wanted[lane, p]:
                        counts[lane, p] -= 1
                    else:
                        jobs[lane, kept] = jobs[lane, place]
                        kept += 1
                length = kept
        for p in range(counts.shape[1]):
            while counts[lane, p] < wanted[lane, p]:
                jobs[lane, length] = p
                counts[lane, p] += 1
                length += 1
        for place in range(min(length, workers[lane])):
            assigned[lane, jobs[lane, place]] += 1
