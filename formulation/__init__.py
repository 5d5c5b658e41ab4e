"""The mathematics of Tsao et al. (2019): validated inputs and the Pyomo model of each case."""

from .inputs.errors import InputError
from .model import build_model
from .scenario import Scenario

__all__ = ["InputError", "Scenario", "build_model"]
