"""Rows of results."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


class Table(list[dict[str, Any]]):
    """A list of rows, which `pandas.DataFrame` takes as it is."""

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows as a DataFrame. Only this method needs pandas."""
        import pandas

        return pandas.DataFrame(self)
