"""A titled table with messages, as text and as HTML for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from textwrap import fill

import pandas as pd

_MAX_ROWS = 80


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Cells as text, without the label columns that are empty throughout.

    A summary may ask for even decimals in `attrs["decimals"]`.
    """

    places, even = table.attrs.get("decimals"), [False] * len(table)
    if places:  # not for a row that so many decimals would wipe out, or that is huge
        even = list(
            table["upper"].abs().combine(table["lower"].abs(), max).between(10.0 ** (1 - places), 1e6)
            | (table["sd"] == 0)
        )

    def cell(column: str, value: object, even: bool) -> str:
        if pd.isna(value):
            return ""
        if not isinstance(value, float):
            return str(value)
        if column.startswith("ess_"):
            return f"{value:.0f}"
        if places and column != "r_hat" and even:
            return f"{value:z.{places}f}"
        if value and not 0.001 <= abs(value) < 1e6:
            return f"{value:.5f}" if 0.0001 <= abs(value) < 1 else f"{value:.2e}"
        if 0.9999 < value < 1 and column != "r_hat":
            return f"{value:.6f}"
        return f"{value:.3f}" if column == "r_hat" or abs(value) >= 10 else f"{value:.4f}"

    kept = {name: column for name, column in table.items() if column.notna().any()}
    return pd.DataFrame(
        {name: [cell(str(name), *x) for x in zip(column, even)] for name, column in kept.items()}
    )


class Displayed:
    """Shows `_view()` in a terminal or a notebook."""

    def _view(self) -> tuple[str, Sequence[str], pd.DataFrame]:
        """A title, the messages to read first, and a table."""
        raise NotImplementedError

    def _footnotes(self) -> Sequence[str]:
        """Lines to list below the table."""
        return ()

    def _parts(self) -> tuple[str, Sequence[str], pd.DataFrame, str]:
        title, messages, table = self._view()
        more = f"... and {len(table) - _MAX_ROWS} more rows" if len(table) > _MAX_ROWS else ""
        return title, messages, formatted(table.head(_MAX_ROWS)), more

    def __repr__(self) -> str:
        title, messages, table, more = self._parts()
        body = "" if table.empty else table.to_string(index=False)
        notes = [fill(message, 110) for message in messages]
        return "\n\n".join(filter(None, [title, *notes, body, more, text_list(self._footnotes())]))

    def _repr_html_(self) -> str:
        title, messages, table, more = self._parts()
        style = "border-left:4px solid #888;padding-left:.6em"
        notes = "".join(f'<p style="{style}">{escape(message)}</p>' for message in messages)
        body = "" if table.empty else table.to_html(index=False, border=0)
        return html_box(title, f"{notes}{body}{f'<p>{more}</p>' * bool(more)}{html_list(self._footnotes())}")


def text_list(lines: Sequence[str]) -> str:
    return "\n".join(fill(line, 110, initial_indent="  ", subsequent_indent="      ") for line in lines)


def html_list(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" if lines else ""


def html_box(title: str, body: str) -> str:
    # These two classes stop Jupyter from reading a "$" in a user's label as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{body}</div>'
