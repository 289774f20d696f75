"""Rows of results."""

from typing import Any


class Table(list[dict[str, Any]]):
    """A list of rows, which `pandas.DataFrame` takes as it is."""

    def to_pandas(self) -> Any:
        """The rows as a DataFrame. Only this method needs pandas."""
        import pandas

        return pandas.DataFrame(self)
