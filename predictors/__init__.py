"""What the other vehicles will do: tracking, the IMM-KF, its projection, and scenarios."""

from predictors.custom import History
from predictors.modes import MODES
from predictors.parameters import FilterParameters
from predictors.prediction import Prediction
from predictors.predictor import Predictor

__all__ = ["MODES", "FilterParameters", "History", "Prediction", "Predictor"]
