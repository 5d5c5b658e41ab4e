"""The flags that say how a table is read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from ..files.tables import Reading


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
        from ..files.tables import Reading

        return Reading(self.decimal, self.encoding, self.sheet)
