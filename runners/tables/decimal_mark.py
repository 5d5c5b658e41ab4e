"""Whether a table's numbers use a decimal point or a decimal comma."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable

import pyarrow.compute as pc

from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.typed_numbers import ABBREVIATION, EITHER_MARK, digits_pattern
from .records import Rows


def decimal_mark(
    blocks: Iterable[Rows],
    columns: Collection[int],
    delimiter: str,
    place: Callable[[int, int], str],
) -> str | None:
    """The mark that these columns clearly use. If none does, `1,500` cannot be read."""
    # Where commas part the cells, or cells have types, a point is a decimal point.
    doubtful = "," if delimiter in (",", "") else ".,"
    votes: Counter[str] = Counter()
    doubts: dict[str, str] = {}

    def clear() -> str | None:
        return next((a for a, b in (".,", ",.") if votes[a] > 4 * votes[b]), None)

    for rows in blocks:
        for j in columns:
            texts = rows.texts(j)
            bare = pc.replace_substring_regex(texts, rf"^\s*{ABBREVIATION}", "")
            digits = pc.struct_field(pc.extract_regex(bare, r"(?P<all>[\d.,]*[.,]\d+)"), "all")
            if digits.null_count == len(digits):
                continue
            either = pc.match_substring_regex(digits, f"^{EITHER_MARK}$")
            for mark in ".,":
                fits = pc.match_substring_regex(digits, f"^(?:{digits_pattern(mark)})$")
                votes[mark] += pc.and_not(fits, either).true_count
                unsure = pc.indices_nonzero(pc.and_(either, pc.match_substring(digits, mark)))
                for i in unsure[:1].to_pylist():
                    doubts.setdefault(
                        mark, f"{place(rows.numbers[i], j)}: {shown(texts[i].as_py())}"
                    )
        if votes.total() > 1000 and clear():
            break
    for mark, where in doubts.items():
        if not clear() and (mark in doubtful or votes[","]):
            raise InputError(
                f"{where} is ambiguous, and nothing else in the file settles it; say which is the "
                "decimal mark with --decimal . or --decimal ,"
            )
    return clear()
