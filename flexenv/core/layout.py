"""Names for the columns of a flat array."""

import math
from collections.abc import Iterator, Mapping

from flexenv.core.types import Array


class Layout:
    """Named blocks of columns, in order.

    Args:
        shapes: Each block's shape, which is `()` for a single number.

    Attributes:
        slices: Each block's columns.
        size: The number of columns in all.

    >>> layout = Layout({"cost": (), "stock": (2,)})
    >>> layout.start("stock"), layout.size
    (1, 3)
    >>> layout.take(np.array([9.0, 4.0, 5.0]), "stock")
    array([4., 5.])
    """

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self.slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)
        # `split` runs at every step, so its indices are ready.
        self._indices = [
            (name, (..., columns if self.shapes[name] else columns.start))
            for name, columns in self.slices.items()
        ]
        self._tables = [name for name, shape in self.shapes.items() if len(shape) > 1]

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __contains__(self, name: object) -> bool:
        return name in self.shapes

    def start(self, name: str) -> int:
        """Return the first column of a block."""
        return int(self.slices[name].start)

    def take(self, flat: Array, name: str) -> Array:
        """Return one block of `flat`, whose last axis has this layout, without copying it."""
        shape = self.shapes[name]
        columns = self.slices[name]
        if not shape:
            return flat[..., columns.start]
        block = flat[..., columns]
        return block if len(shape) == 1 else block.reshape(flat.shape[:-1] + shape)

    def split(self, flat: Array) -> dict[str, Array]:
        """Return every block of `flat` by name."""
        blocks = {name: flat[index] for name, index in self._indices}
        for name in self._tables:
            blocks[name] = self.take(flat, name)
        return blocks
