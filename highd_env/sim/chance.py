"""Random numbers inside the kernel (SplitMix64), with the state in each environment's record."""

import math

import numpy as np

from highd_env.support.arrays import Record
from highd_env.support.jit import compiled

BETWEEN_EPISODES, WITHIN_EPISODE = 0, 1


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
def normal(env: Record) -> float:
    radius = math.sqrt(-2 * math.log(1 - uniform(env, WITHIN_EPISODE, 0.0, 1.0)))
    return radius * math.cos(uniform(env, WITHIN_EPISODE, 0.0, 2 * math.pi))
