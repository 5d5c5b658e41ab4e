"""A fit as a commented scenario file."""

import json
import re
import textwrap
from pathlib import Path

from ...formulation.scenario import INPUTS, REQUIRED
from ..files.scenarios import FIT_HEADING
from ..output.destination import replacing
from ..output.prose import number
from .group import note_for
from .result import FITTED, DemandFit, inputs_of
from .sales.dates import period_in_words


def write_scenario(path: Path, fit: DemandFit) -> None:
    """TOML. Without a base, the inputs that sales cannot give are left to fill in."""
    inputs = inputs_of(fit)
    notes = {name: spec.meaning for name, spec in INPUTS.items()}
    for name in FITTED[:2]:
        ends = (
            "any size" if e is None else number(e, 0, 4) for e in getattr(fit, f"{name}_interval")
        )
        notes[name] = f"Fitted ({INPUTS[name].unit}); 95% interval {' to '.join(ends)}"
    for name, end in (("min_price", "lowest"), ("max_price", "highest")):
        is_seen = inputs[name] == getattr(fit, name)
        notes[name] = f"The {end} price " + (
            "seen; beyond it the curve is a guess" if is_seen else "that the base allows"
        )
    lines = _comment(
        f"{FIT_HEADING}{fit.rows_used:,} rows of {period_in_words(fit.period or 0)} each. "
        f"{fit._reconciled()} Solving repeats each warning below until you delete it."
    )
    for warning in fit.warnings:
        lines += _comment(f"Warning: {warning}.")
    for name, value in inputs.items():
        setting = f"{name} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", r"\u007f")
        lines.append(f"{setting:<42} # {notes[name]}" if name in notes else setting)
    if absent := [name for name in REQUIRED if name not in inputs]:
        lines += ["", "# Sales cannot tell these. Give each a value and take away its #."]
        lines += [f"{f'# {name} =':<42} # {notes[name]}" for name in absent]
        lines += ['procurement = "lot"']
    lines += ["", "# For the report's gain over today's price:", note_for(fit).as_comment()]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8", errors="replace")


def _comment(text: str) -> list[str]:
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    lines = textwrap.wrap(text, 98, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]
