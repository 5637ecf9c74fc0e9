"""Find the line on which a TOML file gives a key."""

from __future__ import annotations

import re
import tomllib
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

#: A value that spans more lines than this is not searched.
_LONGEST = 200


def line_of(text: str, keys: Sequence[str | int]) -> int | None:
    """The line, counted from 1, of a path of keys and positions in lists.

    tomllib keeps no positions, so this finds the shortest start of the file that holds the path.
    """
    lines = text.split("\n")

    @cache
    def statement(end: int) -> tuple[int, Any]:
        """The first end of a statement at or after a line, and the file up to there."""
        for stop in range(end, min(end + _LONGEST, len(lines)) + 1):
            with suppress(tomllib.TOMLDecodeError):
                return stop, tomllib.loads("\n".join(lines[:stop]))
        return end, None

    def holds(end: int) -> bool:
        value = statement(end)[1]
        with suppress(LookupError, TypeError):
            for key in keys:
                value = value[key]
            return True
        return False

    first = bisect_left(range(len(lines) + 1), True, key=holds)
    if not keys or first > len(lines):
        return None
    # Within a list of several lines, the last key is looked for by name if only one line has it.
    last = re.compile(rf"(?<![\w-]){re.escape(str(keys[-1]))}[\"']?\s*=")
    within = [number for number in range(first, statement(first)[0] + 1) if last.search(lines[number - 1])]
    return within[0] if len(within) == 1 else first
