"""A line that runs for only part of each day.

Its working hours are spread evenly over the day, so that runs and changeovers take longer by the
calendar. Demand, decay and interest go on round the clock.
"""

from typing import NamedTuple

from ....formulation.inputs.errors import InputError, shown
from ....formulation.inputs.typed_numbers import DAYS_A_YEAR, read_number
from ...output.prose import days, number
from .products import Product

ROUND_THE_CLOCK = 24.0
_SHORT_CYCLE = 6.99 / DAYS_A_YEAR
"""A cycle of less than a week is told in hours."""


class WorkingDay(NamedTuple):
    """The hours a day for which the line runs."""

    hours: float = ROUND_THE_CLOCK

    @classmethod
    def of(cls, given: str | float | None) -> "WorkingDay":
        """From a number of hours, with or without that word.

        >>> WorkingDay.of("7,5 h"), WorkingDay.of(None)
        (WorkingDay(hours=7.5), WorkingDay(hours=24.0))
        """
        if given is None:
            return cls()
        text = str(given).strip().removesuffix("hours").removesuffix("h")
        try:
            hours = read_number(text)
        except ValueError:
            hours = 0
        if not 0.01 <= hours <= ROUND_THE_CLOCK:
            raise InputError(f"hours_a_day = {shown(given)}: must be from 0.01 to 24")
        return cls(hours)

    @property
    def is_round_the_clock(self) -> bool:
        """Whether nothing is stretched."""
        return self.hours == ROUND_THE_CLOCK

    @property
    def hours_a_year(self) -> float:
        """Those that the line works."""
        return self.hours * DAYS_A_YEAR

    def stretched(self, product: Product) -> Product:
        """The product with its production rate and its changeover time by the calendar."""
        if self.is_round_the_clock:
            return product
        share = self.hours / ROUND_THE_CLOCK
        scenario = product.scenario
        return product._replace(
            scenario=scenario.replace(production_rate=share * scenario.production_rate),
            changeover_time=product.changeover_time / share,
        )

    def unit_for(self, cycle: float) -> tuple[float, str]:
        """The unit for times within a cycle: how many make a year, and its name."""
        if cycle >= _SHORT_CYCLE:
            return DAYS_A_YEAR, "days"
        return self.hours_a_year, "hours" if self.is_round_the_clock else "working hours"

    def in_words(self, years: float) -> str:
        """A time by the calendar, as days and, where they differ from it, as working hours."""
        if self.is_round_the_clock:
            return days(years)
        return f"{days(years)} ({number(years * self.hours_a_year, 1, 2)} working hours)"
