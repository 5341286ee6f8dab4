"""Plain-text layout of summaries."""

import textwrap
from collections.abc import Mapping, Sequence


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
