"""The inputs of the model, validated."""

import difflib
import math
import sys
import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .inputs.declaration import Choice, Input, name_key
from .inputs.errors import BadValue, InputError, shown
from .inputs.rules import (
    FRACTIONS,
    RULES,
    Flags,
    Level,
    Values,
    mixed_currencies,
    with_third_fraction,
)
from .inputs.typed_numbers import currency_in, read_number

Given = TypeVar("Given")

LIMITS = ("min_price", "max_price", "min_cycle_time", "max_cycle_time", "max_lot_size")
LONGEST_CYCLE = 100.0
"""Years. The series of `integrals.py` are accurate up to here."""
# Wide enough for any currency or unit, and narrow enough that products of inputs stay finite.
_TINY = 1e-15
_HUGE = 1e18


class Scenario(BaseModel):
    """One set of inputs: frozen, validated, with times in years.

    Fields are found by name in any letter case or by the paper's symbols. Values may be text
    such as `5%` or `30 days`. One of the three fractions may be left out.

    Args:
        **inputs: A value for each input. docs/model.md lists them, with their units and ranges.

    Raises:
        InputError: An input is unknown, missing or out of range, or two contradict each other.

    Example:
        >>> milk = Scenario(
        ...     a=2000, λ=0.05, P=1500, θ="5%", c=10, h=1, O=20, r=0.04, Ic=0.05, Ie=0.04,
        ...     α=0.3, β=0.3, advance_lead_time=0.1, credit_period="73 days",
        ... )
        >>> milk.credit_period, milk.credit_fraction
        (0.2, 0.4)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    name: str = ""
    market_size: Annotated[
        float, Input("Demand at a price of zero", "units/year", "plain", _TINY, _HUGE, ("a",))
    ]
    price_sensitivity: Annotated[
        float,
        Input(
            "Fall of log demand with price",
            "1/money",
            "plain",
            _TINY,
            1e12,
            ("λ", "lambda"),
            may_be_zero=True,
        ),
    ]
    production_rate: Annotated[
        float,
        Input(
            "Output while producing",
            "units/year",
            "plain",
            _TINY,
            _HUGE,
            ("P",),
            may_be_infinite=True,
        ),
    ]
    deterioration_rate: Annotated[
        float, Input("Rate at which stock spoils", "1/year", "rate", 0, 1000, ("θ", "theta"))
    ]
    unit_cost: Annotated[
        float, Input("Procurement cost of a unit", "money/unit", "money", _TINY, _HUGE, ("c",))
    ]
    holding_cost: Annotated[
        float, Input("Cost of holding stock", "money/unit/year", "money", 0, _HUGE, ("h",))
    ]
    order_cost: Annotated[
        float, Input("Fixed cost of a cycle", "money/order", "money", _TINY, _HUGE, ("O",))
    ]
    discount_rate: Annotated[
        float, Input("Continuous discount rate", "1/year", "rate", 0, 3, ("r",))
    ]
    interest_charged: Annotated[
        float, Input("Interest rate on money owed", "1/year", "rate", 0, 3, ("Ic",))
    ]
    interest_earned: Annotated[
        float, Input("Interest rate on revenue held", "1/year", "rate", 0, 3, ("Ie",))
    ]
    advance_fraction: Annotated[
        float, Input("Share paid in advance", "", "rate", 0, 1, ("α", "alpha"))
    ]
    cash_fraction: Annotated[
        float, Input("Share paid on delivery", "", "rate", 0, 1, ("β", "beta"))
    ]
    credit_fraction: Annotated[float, Input("Share paid on credit", "", "rate", 0, 1, ("τ", "tau"))]
    advance_lead_time: Annotated[
        float, Input("Time from advance to delivery", "years", "time", 0, 10, ("l",))
    ]
    credit_period: Annotated[
        float, Input("Time from delivery to credit payment", "years", "time", 0, 10, ("μ", "mu"))
    ]
    advance_discount: Annotated[
        float, Input("Discount on the share paid in advance", "", "rate", 0, 0.999999, ("d",))
    ] = 0.0
    procurement: Annotated[
        Literal["paper", "lot"],
        Choice('"lot" pays for every unit made; "paper" keeps Eq. 10, which does not'),
    ] = "paper"
    min_price: Annotated[
        float | None, Input("Lowest price allowed", "money/unit", "money", 0, _HUGE)
    ] = None
    max_price: Annotated[
        float | None, Input("Highest price allowed", "money/unit", "money", _TINY, _HUGE)
    ] = None
    min_cycle_time: Annotated[
        float | None, Input("Shortest cycle allowed", "years", "time", 0, LONGEST_CYCLE)
    ] = None
    max_cycle_time: Annotated[
        float, Input("Longest cycle allowed", "years", "time", 1e-6, LONGEST_CYCLE, days_from=7)
    ] = 10.0
    max_lot_size: Annotated[
        float | None, Input("Largest lot allowed", "units", "plain", _TINY, _HUGE)
    ] = None

    annualisation: Annotated[
        Literal["paper", "annuity"],
        Choice(
            '"paper" divides by the cycle time; "annuity" repeats the cycle for ever', wider=True
        ),
    ] = "paper"
    customer_credit_period: Annotated[
        float, Input("Time from sale to the customer's payment", "years", "time", 0, 10, wider=True)
    ] = 0.0
    backorder_cost: Annotated[
        float | None,
        Input("Cost of a waiting order", "money/unit/year", "money", _TINY, _HUGE, wider=True),
    ] = None
    backlog_fraction: Annotated[
        float, Input("Share of demand that waits in a shortage", "", "rate", 1e-6, 1, wider=True)
    ] = 1.0
    lost_sale_cost: Annotated[
        float,
        Input("Cost of a lost sale beyond its margin", "money/unit", "money", 0, _HUGE, wider=True),
    ] = 0.0
    deterioration_shape: Annotated[
        float,
        Input("Weibull shape; above 1, decay rises with age", "", "plain", 0.01, 20, wider=True),
    ] = 1.0
    shelf_life: Annotated[
        float | None,
        Input("Greatest age of a unit sold", "years", "time", 1e-6, 100, wider=True, days_from=4),
    ] = None

    def __init__(self, /, **inputs: object) -> None:
        given = by_field(inputs)
        try:
            super().__init__(**_with_third_fraction(given))
        except ValidationError as error:
            raise _explain(error) from None
        money = [name for name in given if name in INPUTS and INPUTS[name].kind == "money"]
        if complaint := mixed_currencies({name: currency_in(given[name]) for name in money}):
            raise InputError(complaint)
        _warn_caller(given)

    def replace(self, /, **changes: object) -> Self:
        """Make a copy with some inputs changed.

        Args:
            **changes: New values, by name or symbol. `None` takes an input away.

        Returns:
            The validated copy.

        Raises:
            InputError: As for a new Scenario.

        Example:
            >>> from acc_epq import load_scenario
            >>> load_scenario("example-1").replace(θ="8%").deterioration_rate
            0.08
        """
        given = by_field(changes)
        changed = type(self)(**(self.model_dump() | given))
        _warn_caller(given)
        return changed

    @field_validator("*", mode="before")
    @classmethod
    def _read(cls, value: object, info: ValidationInfo) -> object:
        if info.field_name == "name":
            return str(value)
        return read_input(str(info.field_name), value)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        values = {name: math.nan if value is None else value for name, value in vars(self).items()}
        for rule in RULES:
            if rule.broken(values):
                raise ValueError(rule.complaint(values))
        return self


DECLARED: dict[str, Input | Choice] = {
    name: field.metadata[0] for name, field in Scenario.model_fields.items() if field.metadata
}
"""The declaration of every field but the name."""

INPUTS = {name: spec for name, spec in DECLARED.items() if isinstance(spec, Input)}
"""The numeric inputs, in the order of the fields."""

CHOICES: dict[str, tuple[str, ...]] = {
    name: get_args(field.annotation)
    for name, field in Scenario.model_fields.items()
    if isinstance(DECLARED.get(name), Choice)
}
"""The inputs that are words, and the words allowed."""

PROCUREMENTS = CHOICES["procurement"]
REQUIRED = tuple(name for name, field in Scenario.model_fields.items() if field.is_required())
DEFAULTS: dict[str, Any] = {
    name: Scenario.model_fields[name].default
    for name in (*INPUTS, *CHOICES)
    if name not in REQUIRED
}
WIDER = tuple(name for name, spec in DECLARED.items() if spec.wider)
"""The inputs that the paper does not have."""

_FIELDS = {name_key(name): name for name in Scenario.model_fields} | {
    name_key(symbol): name for name, spec in INPUTS.items() for symbol in spec.symbols
}
_AMBIGUOUS = {
    "p": "in the paper P is the production rate and p the price; write P or production_rate",
    "D": "D is demand and d the advance discount; write d or advance_discount",
}


def find_field(name: str) -> str | None:
    """The field that a name or symbol stands for, if any."""
    return None if name.strip() in _AMBIGUOUS else _FIELDS.get(name_key(name))


def nearest_field(name: str, cutoff: float = 0.6) -> str | None:
    """The field that a name may be a misspelling of."""
    spelt_out = [key for key in _FIELDS if len(key) > 2]  # any two symbols look alike
    start_of_name = name_key(name)[:60]  # matching is slow for a long text
    close = difflib.get_close_matches(start_of_name, spelt_out, n=1, cutoff=cutoff)
    return _FIELDS[close[0]] if close else None


def field_for(name: str) -> str:
    """The field that a name or symbol stands for, or an InputError with a suggestion."""
    if field := find_field(name):
        return field
    if name.strip() in _AMBIGUOUS:
        raise InputError(f"'{name.strip()}' is ambiguous: {_AMBIGUOUS[name.strip()]}")
    if name_key(name) in ("price", "cycletime", "t"):
        hint = "; it is a decision, fixed by giving its min_ and max_ limits one value"
    else:
        nearest = nearest_field(name)
        hint = f"; did you mean {nearest}?" if nearest else ""
    raise InputError(f"{shown(name)} is not an input{hint}")


def by_field(inputs: Mapping[str, Given]) -> dict[str, Given]:
    """The same values under their field names. Two names for one field are refused."""
    spelling: dict[str, str] = {}
    for name in inputs:
        field = field_for(name)
        if spelling.setdefault(field, name) != name:
            raise InputError(f"'{spelling[field]}' and '{name}' both name {field}; keep one")
    return {field: inputs[name] for field, name in spelling.items()}


def read_input(name: str, value: object, decimal: str | None = None) -> Any:
    """The value of an input, or a ValueError that states the rule."""
    if name in INPUTS:
        return INPUTS[name].read(value, decimal)
    word = name_key(str(value))
    if word not in CHOICES[name]:
        raise ValueError(f"must be {' or '.join(map(repr, CHOICES[name]))}")
    return word


def looks_like_days(name: str, years: Level) -> Flags:
    """Whether a time with no unit, or each of a column, is allowed but likely meant in days."""
    spec = INPUTS[name]
    is_round = years % 0.5 == 0
    is_changed = years != DEFAULTS.get(name)
    is_long = (years >= spec.days_from) & (years <= spec.high)
    return is_round & is_changed & is_long


def warnings_about_days(inputs: Mapping[str, object]) -> dict[str, str]:
    """By field, a warning for each time that is given with no unit and looks like days."""
    found = {}
    for name, value in inputs.items():
        if name not in INPUTS or INPUTS[name].kind != "time":
            continue
        try:
            years = read_number(value)
        except ValueError:  # it has a unit, or no value
            continue
        if looks_like_days(name, years):
            found[name] = (
                f"{name} = {years:g} is read as {years:g} years; write '{years:g} days' "
                f"if days are meant, or else '{years:g} years'"
            )
    return found


def demand_is_given(scenario: Scenario) -> bool:
    """Whether demand ignores the price, which is then no decision."""
    return scenario.price_sensitivity == 0


def beyond_the_paper(scenario: Scenario) -> list[str]:
    """The inputs of the wider model that are not at their defaults."""
    return [name for name in WIDER if getattr(scenario, name) != DEFAULTS[name]]


def stated_inputs(scenario: Scenario) -> dict[str, Any]:
    """The fields, without those of the wider model that are at their defaults."""
    return scenario.model_dump(exclude=set(WIDER) - set(beyond_the_paper(scenario)))


def inputs_in_use(scenario: Scenario) -> dict[str, float]:
    """The numeric inputs that the model holds."""
    stated = stated_inputs(scenario)
    return {name: stated[name] for name in INPUTS if stated.get(name) is not None}


def scenario_at(columns: Values, row: int) -> Scenario:
    """One row of columns of inputs, in which NaN is no value. Other columns are passed over."""
    cells = {name: columns[name][row] for name in (*INPUTS, *CHOICES) if name in columns}
    return Scenario(**{name: cell for name, cell in cells.items() if not is_nan(cell)})


def refused_rows(columns: Values) -> Flags:
    """Which rows Scenario refuses although each cell is in range. `scenario_at` says why."""
    lack_an_input = [is_nan(columns[name]) for name in REQUIRED]
    break_a_rule = [rule.broken(columns) for rule in RULES]
    return sum([*lack_an_input, *break_a_rule]) > 0


def is_nan(cells: Level | str) -> Flags:
    """Unlike `isnan`, this takes words too."""
    return cells != cells


def _warn_caller(inputs: Mapping[str, object]) -> None:
    """Warn the user's own code. Ours passes on times that have been read, and so are in years."""
    found = warnings_about_days(inputs)
    if not found:
        return
    calling_module = sys._getframe(2).f_globals.get("__name__", "")
    if not calling_module.startswith("acc_epq."):
        for warning in found.values():
            warnings.warn(warning, stacklevel=3)


def _with_third_fraction(inputs: dict[str, object]) -> dict[str, object]:
    """The inputs that have a value. If one fraction alone has none, it gets the rest."""
    given = {name: value for name, value in inputs.items() if value is not None}
    try:
        shares = [INPUTS[n].read(given[n]) if n in given else math.nan for n in FRACTIONS]
    except ValueError:
        return {**dict.fromkeys(FRACTIONS, 0.0), **given}  # validation names the unreadable one
    filled = zip(FRACTIONS, with_third_fraction(shares).tolist(), strict=True)
    return given | {name: share for name, share in filled if not math.isnan(share)}


def _explain(error: ValidationError) -> InputError:
    """Pydantic's report as one line."""
    problems: list[str] = []
    missing_fields: list[str] = []
    wrong_fields: list[str] = []
    for item in error.errors():
        rule = item["msg"].removeprefix("Value error, ")
        field = str(item["loc"][0]) if item["loc"] else None
        if field is None:  # a rule between inputs
            problems.append(rule)
        elif item["type"] == "missing":
            missing_fields.append(field)
        else:
            wrong_fields.append(field)
            problems.append(f"{field} = {shown(item['input'])}: {rule}")
    if missing_fields:
        problems.append(f"no value for {', '.join(missing_fields)}")
    message = "; ".join(problems)
    return BadValue(message, wrong_fields[0]) if wrong_fields else InputError(message)
