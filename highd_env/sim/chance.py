"""Random numbers inside the kernel (SplitMix64), with the state in each environment's record."""

import math
from statistics import NormalDist

import numpy as np

from highd_env.support.arrays import Record
from highd_env.support.jit import compiled

# STYLE is how an event is acted. It follows from the scene and the event, whatever the seed.
BETWEEN_EPISODES, WITHIN_EPISODE, STYLE = range(3)
_BITS = 11
_QUANTILES = np.array([NormalDist().inv_cdf((n + 0.5) / 2**_BITS) for n in range(2**_BITS)], "f4")


@compiled
def random_bits(env: Record, stream: int) -> np.uint64:
    env.random[stream] += np.uint64(0x9E3779B97F4A7C15)
    bits = env.random[stream]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def uniform(env: Record, stream: int, low: float, high: float) -> float:
    return low + (high - low) * float(random_bits(env, stream) >> np.uint64(11)) / 2.0**53


@compiled
def styled(env: Record, span: tuple[float, float]) -> float:
    return uniform(env, STYLE, span[0], span[1])


@compiled
def normal(env: Record) -> float:
    radius = math.sqrt(-2 * math.log(1 - uniform(env, WITHIN_EPISODE, 0.0, 1.0)))
    return radius * math.cos(uniform(env, WITHIN_EPISODE, 0.0, 2 * math.pi))


@compiled
def three_normals(env: Record, stream: int) -> tuple[float, float, float]:
    """From a table, which is ten times as fast as ``normal`` and ends at 3.5."""
    bits, last = np.int64(random_bits(env, stream)), len(_QUANTILES) - 1
    one, two, three = bits & last, bits >> _BITS & last, bits >> 2 * _BITS & last
    return _QUANTILES[one], _QUANTILES[two], _QUANTILES[three]
