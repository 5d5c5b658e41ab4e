"""A fit as a commented scenario file. `files/fitted.py` reads some of the comments back."""

import json
import re
import textwrap
from pathlib import Path

from ...formulation.scenario import INPUTS, REQUIRED
from ..files.scenarios import FIT_HEADING
from ..output.destination import replacing
from ..output.prose import number
from .result import DemandFit, inputs_of, note_for, reading_in_words, reconciliation_in_words
from .sales.dates import period_in_words

_COMMENT_WIDTH = 98
"""With its "# ", a line is 100 wide."""
_SETTING_WIDTH = 42
"""Settings are padded to this, so that their remarks line up."""


def write_scenario(path: Path, fit: DemandFit) -> None:
    """Write the fit as TOML. Without a base, the inputs that sales cannot give are left blank."""
    inputs = inputs_of(fit)
    remarks = _remarks(fit, inputs)
    sentences = [
        f"{FIT_HEADING}{fit.rows_used:,} rows of {period_in_words(fit.period or 0)} each.",
        *reading_in_words(fit),
        reconciliation_in_words(fit),
        "Solving repeats each warning below until you delete it.",
    ]
    lines = _comment(" ".join(sentences))
    for warning in fit.warnings:
        lines += _comment(f"Warning: {warning}.")
    for name, value in inputs.items():
        lines.append(_with_remark(f"{name} = {_as_toml(value)}", remarks.get(name)))

    if missing := [name for name in REQUIRED if name not in inputs]:
        lines += ["", "# Sales cannot tell these. Give each a value and take away its #."]
        lines += [_with_remark(f"# {name} =", remarks[name]) for name in missing]
        lines += ['procurement = "lot"']
    lines += ["", "# For the report's gain over today's price:", note_for(fit).as_comment()]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8", errors="replace")


def _remarks(fit: DemandFit, inputs: dict[str, object]) -> dict[str, str]:
    """What is said beside each input: its meaning, or where the fit took it from."""
    remarks = {name: declaration.meaning for name, declaration in INPUTS.items()}
    for name in ("market_size", "price_sensitivity"):
        interval = " to ".join(map(_end_in_words, getattr(fit, f"{name}_interval")))
        remarks[name] = f"Fitted ({INPUTS[name].unit}); 95% interval {interval}"
    for name, end in (("min_price", "lowest"), ("max_price", "highest")):
        if inputs[name] == getattr(fit, name):
            remarks[name] = f"The {end} price seen; beyond it the curve is a guess"
        else:
            remarks[name] = f"The {end} price that the base allows"
    return remarks


def _end_in_words(end: float | None) -> str:
    return "any size" if end is None else number(end, decimals=0, digits=4)


def _as_toml(value: object) -> str:
    """JSON's form of a value, with the delete character escaped, which TOML forbids in text."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _with_remark(setting: str, remark: str | None) -> str:
    return setting if remark is None else f"{setting:<{_SETTING_WIDTH}} # {remark}"


def _comment(text: str) -> list[str]:
    """Text as lines of comment, without the control characters that TOML forbids there."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    lines = textwrap.wrap(text, _COMMENT_WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]
