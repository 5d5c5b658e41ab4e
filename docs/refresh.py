"""Rewrite the parts of the manual that copy the code: the tables of inputs, and the recipes."""

import re
from pathlib import Path

from acc_epq.formulation.scenario import CHOICES, DECLARED, DEFAULTS, INPUTS

ROOT = Path(__file__).parent.parent


def inputs_table(wider: bool) -> str:
    """The paper's inputs or the others, from their declarations."""
    rows = [["Name", "Symbol", "Meaning", "Unit", "Allowed", "Default"], ["---"] * 6]
    for name in (name for name, spec in DECLARED.items() if spec.wider == wider):
        default = DEFAULTS.get(name, "")
        shown = (
            f"{default:g}" if isinstance(default, float) else default or "none" * (default != "")
        )
        if spec := INPUTS.get(name):
            symbols, unit, allowed = spec.symbols, spec.unit, f"{spec.low:g} to {spec.high:g}"
            allowed += ", or inf" * spec.may_be_infinite + ", or 0" * spec.may_be_zero
        else:
            symbols, unit, allowed = (), "", ", ".join(CHOICES[name])
        rows.append([f"`{name}`", ", ".join(symbols), DECLARED[name].meaning, unit, allowed, shown])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def refreshed(text: str) -> str:
    """A page with what follows each of its markers made anew."""
    text = re.sub(
        r"(<!-- inputs: (\w+) -->\n)(?:\|.*\n)*",
        lambda found: found[1] + inputs_table(found[2] == "wider"),
        text,
    )
    return re.sub(
        r"(?s)(<!-- file: (\S+) -->\n```\w+\n).*?```",
        lambda found: found[1] + (ROOT / found[2]).read_text("utf-8") + "```",
        text,
    )


if __name__ == "__main__":
    for page in ROOT.glob("docs/*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
