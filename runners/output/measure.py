"""What results are told in: profit or, where there is no revenue, cost."""

from typing import TYPE_CHECKING, NamedTuple

from ..nlp.piece import Number
from ..solution import Evaluation, Solution, has_revenue

if TYPE_CHECKING:
    import pandas as pd


class Measure(NamedTuple):
    """Its words, the result's column that holds it, and its sign in profit."""

    noun: str
    verb: str
    does_better: str
    gain: str
    """What a rise in profit is called."""
    column: str
    sign: int

    @property
    def title(self) -> str:
        """The word as a heading begins."""
        return self.noun.capitalize()

    @property
    def axis_label(self) -> str:
        """The word with its unit."""
        return f"{self.title} (money a year)"

    def of(self, profit: Number) -> Number:
        """A profit, or a change in one, in this measure. None stays None."""
        return None if profit is None else self.sign * profit


PROFIT = Measure("profit", "earn", "earns more", "Profit", "profit", 1)
COST = Measure("cost", "cost", "costs less", "Cost saved", "annual_cost", -1)


def measure_of(result: Solution | Evaluation) -> Measure:
    """For one scenario's result, with or without a policy."""
    return PROFIT if has_revenue(result) else COST


def measure_of_rows(results: "pd.DataFrame") -> Measure:
    """For a table of results. It is cost if some rows have a policy, and none has revenue."""
    if not {"profit", "annual_cost"} <= set(results.columns):
        return PROFIT
    solved = results[results["profit"].notna()]
    is_all_cost = len(solved) and (solved["annual_cost"] == -solved["profit"]).all()
    return COST if is_all_cost else PROFIT
