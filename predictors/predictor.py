"""The predictor as its users see it: observations in, predictions out."""

import numpy as np
from numpy.typing import ArrayLike

from highd_env.config import SENSORS, SensorNoise, frames_in
from highd_env.data.recording import FRAME_RATE
from highd_env.errors import InputError, require_choice
from highd_env.interface.observation import Observation, decode_single
from highd_env.models.bodies import EGO, FIRST_OTHER
from highd_env.support.arrays import Array
from highd_env.support.jit import compiled
from highd_env.support.records import repeated
from predictors import imm
from predictors.custom import Function, Recorder, predict_with
from predictors.model import build_model
from predictors.modes import FUSED, MODE_COUNT
from predictors.parameters import FilterParameters
from predictors.prediction import Prediction, State, extrapolate
from predictors.records import AXES, CHANNELS, MAX_STEPS
from predictors.tracking import Tracker

METHODS = ("imm", "imm-no-projection", "cv", "ca")
BACKENDS = ("fast", "reference")
_DEFAULT_TIMES = 0.4 * np.arange(1, 16)  # s
_AT_REST = State(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

Method = str | Function


def require_method(name: str, method: Method) -> None:
    """Refuse an argument of this ``name`` unless it is one of ``METHODS``, or a function."""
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
        self.method = method
        self._dt = frames_in(dt) / FRAME_RATE
        self._times = checked_times(times)
        parameters = parameters or FilterParameters.load()
        model = build_model(parameters, dt, self._times, noise, sensors, projects=method == "imm")
        self._workspaces = repeated(imm.Workspace.filled(model=model), 1)
        self._tracker = Tracker(dt, noise)
        self._run_cycle = imm.run_cycle
        if backend == "reference":
            from predictors import reference  # SCIP is slow to import

            self._run_cycle = reference.run_cycle
        self.reset()

    def reset(self) -> None:
        """Forget all tracks. Call it when an episode starts."""
        self._tracker.reset()
        self._recorder = Recorder(self._dt)
        self._last_ego = _AT_REST
        if hasattr(self.method, "reset"):
            self.method.reset()

    def __call__(self, observation: ArrayLike | Observation) -> Prediction:
        """Take in the next observation of ``HighD-v0``, raw or decoded, and predict."""
        seen = observation if isinstance(observation, Observation) else decode_single(observation)
        ego = State(*seen.ego.tolist())
        travelled = _distance_between(self._last_ego, ego, self._dt)
        self._last_ego = ego

        count = FIRST_OTHER + np.count_nonzero(seen.present)
        states = np.empty((count, 6))
        sizes = np.empty((count, 2))
        _gather(seen.ego, seen.ego_size, seen.vehicles, seen.sizes, seen.present, states, sizes)
        markings = np.array(sorted(set(seen.markings.tolist())))  # absent lanes repeat a marking
        return self._update(states, sizes, markings, travelled)

    def update(self, states: ArrayLike, sizes: ArrayLike, markings: ArrayLike) -> Prediction:
        """Take in vehicles from any source, in any order, in a frame that is fixed to the road.

        Args:
            states: (vehicles, 6) lon p, v, a and lat p, v, a.
            sizes: (vehicles, 2) lengths and widths.
            markings: The rising lateral positions of the lane markings.
        """
        states = np.array(states, float, order="C")
        sizes = np.array(sizes, float, order="C")
        markings = np.array(markings, float, order="C")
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
        """Predict, after the origin of ``lon`` has ``travelled`` so many metres."""
        if self.method in ("cv", "ca"):
            return extrapolate(states, sizes, self._times, accelerate=self.method == "ca")
        filters = self._tracker.follow(states, sizes, travelled)
        if callable(self.method):
            history = self._recorder.add(states, sizes, markings, self._tracker.previous, travelled)
            return predict_with(self.method, history, self._times, self._recorder.origin)

        vehicles = len(states)
        steps = len(self._times)
        order = np.zeros(vehicles, np.int64)
        paths = np.zeros((vehicles, FUSED + 1, steps, CHANNELS))
        probabilities = np.zeros((vehicles, MODE_COUNT))
        mode_paths = np.zeros((vehicles, MODE_COUNT, steps, AXES))
        fused = np.zeros((vehicles, steps, AXES))
        self._run_cycle(
            self._workspaces, filters, markings, order, paths, probabilities, mode_paths, fused
        )
        return Prediction(self._times, states, sizes, probabilities, mode_paths, fused)


def _distance_between(before: State, after: State, dt: float) -> float:
    """Return how far (m) the ego drove under a constant jerk. Observations do not tell."""
    return (before.v_lon + after.v_lon) * dt / 2 + (before.a_lon - after.a_lon) * dt**2 / 12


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
    """Fill ``states`` and ``sizes`` with the ego, and then with the vehicles that are present.

    numpy would take several times as long.
    """
    _copy(ego, states[EGO])
    _copy(ego_size, sizes[EGO])
    row = FIRST_OTHER
    for slot in range(len(present)):
        if present[slot]:
            _copy(vehicles[slot], states[row])
            _copy(vehicle_sizes[slot], sizes[row])
            row += 1


@compiled
def _copy(source: Array, destination: Array) -> None:
    for entry in range(len(destination)):
        destination[entry] = source[entry]


def checked_times(times: ArrayLike | None) -> Array:
    """Return the times to predict for, or the default ones, as whole frames in seconds."""
    frames = np.asarray(_DEFAULT_TIMES if times is None else times, float) * FRAME_RATE
    is_valid = (
        frames.ndim == 1
        and 0 < len(frames) <= MAX_STEPS
        and np.allclose(frames, frames.round(), atol=1e-4)
        and (np.diff(frames.round(), prepend=0) > 0).all()
    )
    if not is_valid:
        raise InputError(
            f"times must be 1 to {MAX_STEPS} rising multiples of 0.04 s, not {times!r}"
        )
    return frames.round() / FRAME_RATE
