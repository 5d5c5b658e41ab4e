"""From what extensions have stated, or from Weibull's law, to the model's expressions."""

from pyomo.core import Param
from pyomo.core.base.block import BlockData

from ..integrals import Integrals
from ..stock import Cycle, define
from .ageing import Ageing
from .cycle_integrals import CycleIntegrals
from .flows import derive_flows
from .statement import Laws
from .waiting import Waiting, derive_backlog


def derive_from_laws(
    m: BlockData, laws: Laws, cycle: Cycle, integrals: Integrals, refinement: int
) -> None:
    """Replace each closed form that no longer holds, and declare the error of doing so."""
    m.rule_refinement = Param(initialize=refinement, doc="Of the integrals over age")
    errors = []
    if laws.follow_the_stock:
        ageing = Ageing(m, laws, cycle, refinement)
        errors += CycleIntegrals(ageing).errors
        errors += derive_flows(ageing, integrals)
    if laws.backlog:
        waiting = Waiting(m, laws.backlog, laws.of_wait, cycle.is_instant, refinement)
        errors += derive_backlog(waiting, integrals)
    norm = sum(error**2 for error in errors) ** 0.5
    define(m, "integration_error", norm, "The relative error of the integrals over age")
