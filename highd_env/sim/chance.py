"""Random numbers inside the kernel, by SplitMix64."""

import math
from statistics import NormalDist

import numpy as np

from highd_env.support.jit import compiled
from highd_env.support.records import Bits, Record

_TABLE_BITS = 11
_TABLE_SIZE = 2**_TABLE_BITS
_QUANTILES = np.array(
    [NormalDist().inv_cdf((entry + 0.5) / _TABLE_SIZE) for entry in range(_TABLE_SIZE)], np.float32
)


class Stream(Record):
    """One sequence of random numbers."""

    state: Bits  # any value is a valid seed


@compiled
def random_bits(stream: Stream) -> Bits:
    """Draw 64 random bits."""
    stream.state += np.uint64(0x9E3779B97F4A7C15)
    bits = stream.state
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def uniform(stream: Stream, low: float, high: float) -> float:
    """Draw a number from ``low`` up to ``high``."""
    top_53_bits = random_bits(stream) >> np.uint64(11)
    return low + (high - low) * float(top_53_bits) / 2.0**53


@compiled
def uniform_in(stream: Stream, span: tuple[float, float]) -> float:
    """Draw a number between the two ends of ``span``."""
    return uniform(stream, span[0], span[1])


@compiled
def random_index(stream: Stream, count: int) -> int:
    """Draw a whole number from 0 to ``count - 1``."""
    return int(uniform(stream, 0.0, float(count)))


@compiled
def normal(stream: Stream) -> float:
    """Draw from the standard normal distribution."""
    radius = math.sqrt(-2 * math.log(1 - uniform(stream, 0.0, 1.0)))
    return radius * math.cos(uniform(stream, 0.0, 2 * math.pi))


@compiled
def three_normals(stream: Stream) -> tuple[float, float, float]:
    """Draw three times from a table, which is ten times as fast as ``normal`` and ends at ±3.5."""
    bits = np.int64(random_bits(stream))
    mask = _TABLE_SIZE - 1
    first = bits & mask
    second = (bits >> _TABLE_BITS) & mask
    third = (bits >> (2 * _TABLE_BITS)) & mask
    return _QUANTILES[first], _QUANTILES[second], _QUANTILES[third]
