"""Summaries as plain text and plain data."""

import dataclasses
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def fields(rows: Mapping[str, str]) -> str:
    """Labels with their values in a second column."""
    width = max(map(len, rows)) + 2
    return "\n".join(
        textwrap.fill(
            value, 96, initial_indent=f"  {label:<{width}}", subsequent_indent=" " * (width + 2)
        )
        for label, value in rows.items()
    )


def table(columns: Mapping[str, Sequence[str]]) -> str:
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
