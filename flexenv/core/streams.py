"""Random streams: one xoshiro256++ generator a lane, restarted for every episode.

A stream depends on (seed, lane, episode) alone. So nothing that a policy does in one episode can shift the
numbers of the next, and runs with neighbouring seeds share no lane.
"""

import hashlib
import math
import operator
from typing import SupportsIndex

import numpy as np

from flexenv.core.errors import check_whole
from flexenv.core.jit import inlined, kernel
from flexenv.core.types import Array

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
_UNIT = 2.0**-53
_SEED_HIGH, _SEED_LOW, _LANE, _EPISODE = range(4)  # the columns of a key


def check_seed(seed: SupportsIndex) -> int:
    """Return `seed` as a Python int, or raise."""
    check_whole("seed", seed, 0)
    return operator.index(seed)


def derive_seed(seed: int, purpose: str) -> int:
    """Return a 128-bit seed whose streams are independent of `seed`'s and of other purposes'."""
    digest = hashlib.blake2b(f"{purpose}:{check_seed(seed):x}".encode(), digest_size=16).digest()
    return int.from_bytes(digest, "little")


def make_keys(seed: int, lanes: int) -> Array:
    """Return a row for each lane: two words of the seed, the lane's number and its count of episodes."""
    high, low = divmod(derive_seed(seed, "lanes"), 2**64)
    keys = np.zeros((lanes, 4), np.uint64)
    keys[:, _SEED_HIGH] = high
    keys[:, _SEED_LOW] = low
    keys[:, _LANE] = np.arange(lanes)
    return keys


def make_streams(seed: int, lanes: int) -> Array:
    """Return streams that are ready to draw from, for work outside an environment."""
    streams = np.empty((lanes, 4), np.uint64)
    start_streams(make_keys(seed, lanes), streams, np.ones(lanes, np.bool_))
    return streams


@inlined
def mix(x: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser: a bijection that spreads each bit over the word."""
    x = (x ^ (x >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _U(27))) * _U(0x94D049BB133111EB)
    return x ^ (x >> _U(31))


@kernel
def start_streams(keys: Array, streams: Array, chosen: Array) -> None:
    """Give each chosen lane the stream of its next episode."""
    for lane in range(len(keys)):
        if chosen[lane]:
            first = mix(keys[lane, _SEED_HIGH] + keys[lane, _LANE] * _GOLDEN)
            second = mix(keys[lane, _SEED_LOW] + keys[lane, _EPISODE] * _GOLDEN)
            for word in range(4):
                first = mix(first + second + _GOLDEN)
                streams[lane, word] = first
            keys[lane, _EPISODE] += _U(1)


@inlined
def _bits(streams: Array, lane: int) -> np.uint64:
    """Return the next 64 bits of a lane's stream (Blackman and Vigna's xoshiro256++)."""
    a = streams[lane, 0]
    b = streams[lane, 1]
    c = streams[lane, 2]
    d = streams[lane, 3]
    total = a + d
    result = ((total << _U(23)) | (total >> _U(41))) + a
    c ^= a
    d ^= b
    streams[lane, 0] = a ^ d
    streams[lane, 1] = b ^ c
    streams[lane, 2] = c ^ (b << _U(17))
    streams[lane, 3] = (d << _U(45)) | (d >> _U(19))
    return result


@inlined
def uniform(streams: Array, lane: int) -> float:
    """Draw from the uniform distribution, in a kernel.

    Args:
        streams: A simulator's `streams`.
        lane: Whose stream to draw from.

    Returns:
        A number from 0 up to, but not including, 1.

    >>> 0 <= uniform(make_streams(seed=0, lanes=1), 0) < 1
    True
    """
    return float(np.int64(_bits(streams, lane) >> _U(11))) * _UNIT


@inlined
def force_draw(streams: Array, lane: int, draw: float) -> None:
    """Replace a stream by one whose next `uniform` is `draw`, to 53 bits."""
    bits = _U(np.int64(draw / _UNIT)) << _U(11)
    streams[lane, 0] = _U(0)
    streams[lane, 1] = _GOLDEN
    streams[lane, 2] = _GOLDEN
    streams[lane, 3] = (bits >> _U(23)) | (bits << _U(41))


def _ziggurat_edges() -> Array:
    """Right edges of 256 layers of equal area under exp(-x²/2) (Marsaglia and Tsang, 2000)."""
    top = math.exp(-_TAIL * _TAIL / 2)
    area = _TAIL * top + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / top, _TAIL]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_TAIL = 3.6541528853610088
_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@inlined
def normal(streams: Array, lane: int) -> float:
    """Draw from the standard normal distribution, in a kernel, by the ziggurat method.

    Args:
        streams: A simulator's `streams`.
        lane: Whose stream to draw from.

    Returns:
        The draw.

    >>> abs(normal(make_streams(seed=0, lanes=1), 0)) < 6
    True
    """
    while True:
        bits = _bits(streams, lane)
        layer = np.int64(bits & _U(255))
        x = (float(np.int64(bits >> _U(11))) * (2 * _UNIT) - 1.0) * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            return math.copysign(_normal_tail(streams, lane), x)
        low = _HEIGHTS[layer]
        high = _HEIGHTS[layer + 1]
        if low + uniform(streams, lane) * (high - low) < math.exp(-x * x / 2):
            return x


@kernel
def _normal_tail(streams: Array, lane: int) -> float:
    while True:
        x = -math.log1p(-uniform(streams, lane)) / _TAIL
        if x * x < -2 * math.log1p(-uniform(streams, lane)):
            return _TAIL + x
