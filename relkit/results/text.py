"""Summaries as text, as HTML and as plain data."""

import dataclasses
import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Summary(NamedTuple):
    title: str
    fields: Mapping[str, str] = {}
    columns: Mapping[str, Sequence[str]] = {}
    notes: Sequence[str] = ()


class Summarised(ABC):
    """Prints as its summary, and shows as tables in a notebook."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __str__(self) -> str:
        title, fields, columns, notes = self._summary()
        blocks = ([_fields(fields)] if fields else []) + ([_table(columns)] if columns else [])
        return "\n".join([title, "\n\n".join(blocks), *(f"  {note}" for note in notes)])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        def row(cells: Sequence[str], headings: int) -> str:
            tags = ["th"] * headings + ["td"] * len(cells)
            return (
                "<tr>"
                + "".join(f"<{t}>{html.escape(c)}</{t}>" for t, c in zip(tags, cells, strict=False))
                + "</tr>"
            )

        title, fields, columns, notes = self._summary()
        tables = [[row(pair, 1) for pair in fields.items()]]
        if columns:
            body = [row(cells, 0) for cells in zip(*columns.values(), strict=True)]
            tables.append([row(list(columns), len(columns)), *body])
        parts = [
            f"<b>{html.escape(title)}</b>",
            *(f"<table>{''.join(rows)}</table>" for rows in tables if rows),
        ]
        parts += [f"<p>{html.escape(note)}</p>" for note in notes]
        # The classes keep MathJax away from dollar signs in names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _fields(rows: Mapping[str, str]) -> str:
    """Labels with their values in a second column."""
    width = max(map(len, rows)) + 2
    return "\n".join(
        textwrap.fill(
            value, 96, initial_indent=f"  {label:<{width}}", subsequent_indent=" " * (width + 2)
        )
        for label, value in rows.items()
    )


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    """Right-aligned columns under their headings."""
    cells = [[heading, *values] for heading, values in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  " + "  ".join(row) for row in zip(*padded, strict=True))


def optional(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def plain(value: Any) -> Any:
    """Lists, dicts, strings and finite numbers only. None stands for NaN and infinity."""
    if dataclasses.is_dataclass(value):
        names = [
            field.name for field in dataclasses.fields(value) if field.repr and field.name[0] != "_"
        ]
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def frame(rows: Any, columns: list[Any]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(rows, columns=columns)
