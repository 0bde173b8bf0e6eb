"""First come, first served at stage 2. The observation shows counts, so a policy keeps the queue itself."""

import numpy as np

from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array
from flexenv.postponement.view import PostponementView
from flexenv_baselines.core.policy import Policy

_FIRST_CAPACITY = 32


class OrderQueue:
    """The products that stage 2 has to finish in each lane, oldest first."""

    def __init__(self, lanes: int, products: int) -> None:
        self._jobs = np.zeros((lanes, _FIRST_CAPACITY), np.uint8)
        self._counts = np.zeros((lanes, products), np.int64)

    def assign(self, wanted: Array, workers: Array, starts: Array | None) -> Array:
        """Bring the queue in line with the jobs `wanted` of each product, and put `workers` on the oldest.

        Returns:
            The workers by (lane, product).
        """
        if starts is not None and starts.any():
            self._counts[starts] = 0
        capacity = self._jobs.shape[1]
        if int(wanted.max()) * wanted.shape[1] > capacity:  # far quicker than the sums, and mostly false
            longest = int(wanted.sum(axis=1).max())
            if longest > capacity:
                self._jobs = np.pad(self._jobs, ((0, 0), (0, longest)))
        assigned = np.zeros(wanted.shape, np.int64)
        _assign(self._jobs, self._counts, np.ascontiguousarray(wanted), workers.astype(np.int64), assigned)
        return assigned


class FcfsPolicy(Policy):
    """A policy that staffs the two stages, and has stage 2 work first come, first served."""

    view: PostponementView

    def dispatch(
        self, making: Array, finishing: Array, wanted: Array, queue: OrderQueue | None, starts: Array | None
    ) -> tuple[Array, OrderQueue | None]:
        """Return the action and the queue, given the workers and the jobs `wanted` of each product."""
        if wanted.shape[1] == 1:
            return self.view.action(making, finishing[:, None]), None
        queue = queue or OrderQueue(*wanted.shape)
        return self.view.action(making, queue.assign(wanted, finishing, starts)), queue


@kernel
def _assign(jobs: Array, counts: Array, wanted: Array, workers: Array, assigned: Array) -> None:
    products = counts.shape[1]
    for lane in range(len(jobs)):
        length = 0
        for product in range(products):
            length += counts[lane, product]
        for product in range(products):
            done = counts[lane, product] - wanted[lane, product]
            if done > 0:
                _remove_oldest(jobs[lane, :length], product, done)
                counts[lane, product] -= done
                length -= done
        for product in range(products):
            while counts[lane, product] < wanted[lane, product]:
                jobs[lane, length] = product
                counts[lane, product] += 1
                length += 1
        for place in range(min(length, workers[lane])):
            assigned[lane, jobs[lane, place]] += 1


@inlined
def _remove_oldest(jobs: Array, product: int, count: int) -> None:
    """Take out the first `count` jobs of a product, and close the gaps."""
    kept = 0
    for place in range(len(jobs)):
        if count and jobs[place] == product:
            count -= 1
        else:
            jobs[kept] = jobs[place]
            kept += 1
