"""The flags that say how a table is read."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from ..tables.table import Reading


@dataclass
class Format:
    """What a table's file cannot always say about itself."""

    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark, . or , where it is in doubt.")
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The file's code page, such as cp1250.")
    ] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None

    def reading(self) -> "Reading":
        """As the reader takes it."""
        from ..tables.table import Reading

        return Reading(decimal=self.decimal, encoding=self.encoding, sheet=self.sheet)


@dataclass
class ScenarioFormat(Format):
    """The same for a table of scenarios, whose headings may leave an input in doubt."""

    column: Annotated[
        list[str] | None,
        Option(
            metavar="HEADER=INPUT",
            help="Read this column as this input; HEADER= carries it through. Repeatable.",
        ),
    ] = None

    def reading(self) -> "Reading":
        """As the reader takes it."""
        from ...formulation.inputs.errors import InputError, shown

        columns = {}
        for item in self.column or ():
            heading, _, name = item.rpartition("=")  # a heading may hold "=" itself
            if not heading.strip():
                raise InputError(f"--column {shown(item)}: write HEADER=INPUT")
            columns[heading.strip()] = name.strip() or None
        return replace(super().reading(), columns=columns)
