"""How a measured value earns its share of a rule's points."""

from typing import NamedTuple

import numpy as np

from highd_env.support.arrays import Array


class Scale(NamedTuple):
    """The value that earns nothing, and the one that earns everything."""

    nothing: float
    everything: float

    def earned(self, value: Array | float) -> Array:
        """Return the share that a value earns, from 0 to 1, which is linear between the two."""
        share = (value - self.nothing) / (self.everything - self.nothing)
        return np.minimum(np.maximum(share, 0.0), 1.0)
