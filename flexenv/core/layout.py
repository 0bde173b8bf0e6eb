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

    >>> import numpy as np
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
        """Find where a block begins.

        Args:
            name: The block's.

        Returns:
            Its first column.

        >>> Layout({"cost": (), "stock": (2,)}).start("stock")
        1
        """
        return int(self.slices[name].start)

    def take(self, flat: Array, name: str) -> Array:
        """Pick one block out of an array, without copying it.

        Args:
            flat: An array whose last axis has this layout.
            name: The block's.

        Returns:
            The block, in its own shape after any leading axes.

        >>> import numpy as np
        >>> Layout({"cost": (), "stock": (2,)}).take(np.zeros((5, 3)), "stock").shape
        (5, 2)
        """
        shape = self.shapes[name]
        columns = self.slices[name]
        if not shape:
            return flat[..., columns.start]
        block = flat[..., columns]
        return block if len(shape) == 1 else block.reshape(flat.shape[:-1] + shape)

    def split(self, flat: Array) -> dict[str, Array]:
        """Pick every block out of an array.

        Args:
            flat: An array whose last axis has this layout.

        Returns:
            What `take` gives, by name.

        >>> import numpy as np
        >>> list(Layout({"cost": (), "stock": (2,)}).split(np.zeros(3)))
        ['cost', 'stock']
        """
        blocks = {name: flat[index] for name, index in self._indices}
        for name in self._tables:
            blocks[name] = self.take(flat, name)
        return blocks
