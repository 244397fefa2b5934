"""The predictor as its users see it: observations in, predictions out."""

import numpy as np
from numpy.typing import ArrayLike

from highd_env.config import SENSORS, SensorNoise, frames_in
from highd_env.data.recording import FRAME_RATE
from highd_env.errors import InputError, require_choice
from highd_env.interface.observation import Observation, decode_single
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from predictors import imm
from predictors.custom import Function, Recorder, predict_with
from predictors.miqp import PROBLEM
from predictors.model import MAX_STEPS, build_model
from predictors.modes import FUSED, MODE_COUNT
from predictors.parameters import FilterParameters
from predictors.prediction import Prediction, extrapolate
from predictors.tracking import Tracker

METHODS = ("imm", "imm-no-projection", "cv", "ca")
BACKENDS = ("fast", "reference")

Method = str | Function


def require_method(name: str, method: Method) -> None:
    if not callable(method):
        require_choice(name, method, METHODS)


class Predictor:
    """Tracks the vehicles in a stream of observations, and predicts their paths.

    Args:
        dt: Seconds between two updates.
        times: The seconds ahead to predict for: up to 50, rising, each a multiple of 0.04.
            The default is 0.4 to 6.0 in steps of 0.4.
        method: ``"imm"``, ``"imm-no-projection"``, constant velocity or acceleration, ``"cv"``
            and ``"ca"``, or your own function of a ``History`` and the times.
        parameters: The default is the shipped, fitted set.
        noise: The sensor's, which adds to the filter's own measurement noise.
        sensors: With ``"onboard"``, the sideways motion of vehicles far from ``lon`` 0 counts
            for less.
        backend: ``"fast"``, or ``"reference"`` to solve the projection in SCIP.
    """

    def __init__(
        self,
        dt: float = 0.2,
        *,
        times: ArrayLike | None = None,
        method: Method = "imm",
        parameters: FilterParameters | None = None,
        noise: SensorNoise = SensorNoise(),
        sensors: str = "exact",
        backend: str = "fast",
    ) -> None:
        require_method("method", method)
        require_choice("sensors", sensors, SENSORS)
        require_choice("backend", backend, BACKENDS)
        self._dt, self.method = frames_in(dt) / FRAME_RATE, method
        self._times = checked_times(times)
        parameters = parameters or FilterParameters.load()
        model = build_model(parameters, dt, self._times, noise, sensors, projects=method == "imm")
        self._fixed = model, np.zeros(1, imm.SCRATCH), np.zeros(1, PROBLEM)
        self._tracker = Tracker(dt, noise)
        self._run_cycle = imm.run_cycle
        if backend == "reference":
            from predictors import reference

            self._run_cycle = reference.run_cycle
        self.reset()

    def reset(self) -> None:
        """Forget all tracks. Call it when an episode starts."""
        self._tracker.reset()
        self._ego, self._recorder = (0.0, 0.0), Recorder(self._dt)
        getattr(self.method, "reset", lambda: None)()

    def __call__(self, observation: ArrayLike | Observation) -> Prediction:
        """Take in the next observation of ``HighD-v0``, raw or decoded."""
        seen = observation if isinstance(observation, Observation) else decode_single(observation)
        _, speed, accel, *_ = seen.ego.tolist()
        (last_speed, last_accel), self._ego = self._ego, (speed, accel)
        # The observation has no position along the road, so the ego's travel is reckoned.
        travelled = (last_speed + speed) * self._dt / 2 + (last_accel - accel) * self._dt**2 / 12
        count = 1 + sum(seen.present.tolist())
        states, sizes = np.empty((count, 6)), np.empty((count, 2))
        _gather(seen.ego, seen.ego_size, seen.vehicles, seen.sizes, seen.present, states, sizes)
        return self._update(states, sizes, np.array(sorted(set(seen.markings.tolist()))), travelled)

    def update(self, states: ArrayLike, sizes: ArrayLike, markings: ArrayLike) -> Prediction:
        """Take in vehicles from any source, in any order, in a frame that is fixed to the road.

        Args:
            states: (vehicles, 6) lon p, v, a and lat p, v, a.
            sizes: (vehicles, 2) lengths and widths.
            markings: The rising lateral positions of the lane markings.
        """
        states, sizes, markings = (np.array(x, float, order="C") for x in (states, sizes, markings))
        if states.shape[1:] != (6,) or sizes.shape != (len(states), 2):
            raise InputError(
                f"states and sizes must be (n, 6) and (n, 2), not {states.shape} and {sizes.shape}"
            )
        if not all(np.isfinite(values).all() for values in (states, sizes, markings)):
            raise InputError("states, sizes and markings must be finite")
        if markings.ndim != 1 or len(markings) < 2 or (np.diff(markings) <= 0).any():
            raise InputError(f"markings must be two or more rising positions, not {markings}")
        return self._update(states, sizes, markings, 0.0)

    def _update(self, states: Array, sizes: Array, markings: Array, travelled: float) -> Prediction:
        if self.method in ("cv", "ca"):
            return extrapolate(states, sizes, self._times, accelerate=self.method == "ca")
        filters = self._tracker.follow(states, sizes, travelled)
        if callable(self.method):
            history = self._recorder.add(states, sizes, markings, self._tracker.previous, travelled)
            return predict_with(self.method, history, self._times, self._recorder.origin)
        vehicles, steps = len(states), len(self._times)
        work = np.zeros(vehicles, np.int64), np.zeros((vehicles, FUSED + 1, steps, 4))
        results = (
            np.zeros((vehicles, MODE_COUNT)),
            np.zeros((vehicles, MODE_COUNT, steps, 2)),
            np.zeros((vehicles, steps, 2)),
        )
        self._run_cycle(filters, markings, self._fixed, work, results)
        return Prediction(self._times, states, sizes, *results)


@compiled
def _gather(
    ego: Array,
    ego_size: Array,
    vehicles: Array,
    vehicle_sizes: Array,
    present: Array,
    states: Array,
    sizes: Array,
) -> None:
    """The ego and then those that are present. numpy would take several times as long."""
    row = 0
    for slot in range(-1, len(present)):
        if slot < 0 or present[slot]:
            for entry in range(6):
                states[row, entry] = ego[entry] if slot < 0 else vehicles[slot, entry]
            for entry in range(2):
                sizes[row, entry] = ego_size[entry] if slot < 0 else vehicle_sizes[slot, entry]
            row += 1


def checked_times(times: ArrayLike | None) -> Array:
    frames = np.asarray(0.4 * np.arange(1, 16) if times is None else times, float) * FRAME_RATE
    if not (
        frames.ndim == 1
        and 0 < len(frames) <= MAX_STEPS
        and np.allclose(frames, frames.round(), atol=1e-4)
        and (np.diff(frames.round(), prepend=0) > 0).all()
    ):
        raise InputError(
            f"times must be 1 to {MAX_STEPS} rising multiples of 0.04 s, not {times!r}"
        )
    return frames.round() / FRAME_RATE
