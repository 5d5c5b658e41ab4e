"""How a result shows itself: as lines at a prompt, and as a table in a notebook."""

import html
from collections.abc import Mapping

from ..formulation.inputs.errors import listed
from ..formulation.scenario import Scenario

_MOST_LISTED = 8
"""Members of a list or a dict in one cell. The rest are counted."""


def as_lines(title: str, shown: Mapping[str, object]) -> str:
    """A title, then a line for each field that has a value."""
    lines = [f"  {name:<16} {_as_text(item)}" for name, item in shown.items() if _has_value(item)]
    return "\n".join([title, *lines])


def as_html(shown: Mapping[str, object]) -> str:
    """A table with a row for each field that has a value, and each DataFrame below it."""
    rows = []
    frames = []
    for name, item in shown.items():
        if hasattr(item, "iloc") and hasattr(item, "_repr_html_"):
            frames.append(f"<p><b>{name}</b></p>{item._repr_html_()}")
        elif _has_value(item):
            rows.append(f"<tr><th>{name}</th><td>{html.escape(_as_text(item))}</td></tr>")
    table = f"<table>{''.join(rows)}</table>" if rows else ""
    # Jupyter would set whatever lies between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{"".join(frames)}</div>'


def _has_value(item: object) -> bool:
    """A zero is a value; None and what is empty are not."""
    is_empty = isinstance(item, str | list | dict) and not item
    return item is not None and not is_empty


def _as_text(item: object) -> str:
    if isinstance(item, Scenario):
        return item.name or "given"
    if hasattr(item, "_in_brief"):  # a result within a result
        item = {name: part for name, part in item._in_brief().items() if _has_value(part)}
    if isinstance(item, dict):
        return listed([f"{name} = {_as_text(part)}" for name, part in item.items()], _MOST_LISTED)
    if isinstance(item, list | tuple):
        return listed([_as_text(part) for part in item], _MOST_LISTED)
    return f"{item:,.7g}" if isinstance(item, float) else str(item)
