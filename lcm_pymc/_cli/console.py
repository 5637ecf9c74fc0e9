"""The two output streams: results on one, and everything else on the other."""

from __future__ import annotations

import logging
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from textwrap import fill
from typing import TYPE_CHECKING, TextIO

from lcm_pymc._base.text import visible

if TYPE_CHECKING:
    import pandas as pd

_FOR_DEVELOPERS = (
    DeprecationWarning,
    PendingDeprecationWarning,
    FutureWarning,
    ImportWarning,
    ResourceWarning,
)


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _write(stream: TextIO | None, text: str, *, utf8: bool = False) -> None:
    if stream is None:
        return
    text = "".join(f"{visible(line)}\n" for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    try:
        if utf8 and hasattr(stream, "buffer"):
            stream.buffer.write(text.encode())
        else:
            stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Otherwise Python would try the unwritten text again as it exits, and complain.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # A reader that has seen enough is no reason to withhold the warnings or the report.
        if not isinstance(error, BrokenPipeError):
            raise


class Console:
    def __init__(self, out: TextIO | None, err: TextIO | None) -> None:
        self._out, self._err = out, err

    @property
    def shows_progress(self) -> bool:
        return _is_terminal(self._err)

    def result(self, text: str, *, is_file: bool = False) -> None:
        """Write to standard output. The text of a file is UTF-8, whatever the locale."""
        _write(self._out, text, utf8=is_file and not _is_terminal(self._out))

    def table(self, table: pd.DataFrame, style: str) -> None:
        from lcm_pymc._base import tables

        forms = {"table": tables.as_text, "csv": tables.as_csv, "json": tables.as_json}
        self.result(forms[style](table), is_file=style == "csv")

    def tell(self, text: str = "") -> None:
        """Write lines to standard error."""
        _write(self._err, text)

    def say(self, paragraph: str) -> None:
        """Write a paragraph to standard error, wrapped if that is a terminal."""
        if _is_terminal(self._err):
            width = min(shutil.get_terminal_size().columns, 110)
            self.tell(fill(visible(paragraph), width, break_long_words=False, break_on_hyphens=False))
        else:
            self.tell(visible(paragraph))

    def error(self, message: str) -> None:
        """Never wrapped, so that a remedy can be copied whole."""
        self.tell(visible("lcm: error: " + message.replace("\n", " ")))

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """Keep libraries off standard output, and give their warnings once each, as plain sentences."""
        disabled = logging.root.manager.disable
        logging.disable(logging.INFO)
        try:
            with warnings.catch_warnings(record=True) as caught, redirect_stdout(self._err):
                warnings.simplefilter("default")
                yield
        finally:
            logging.disable(disabled)
        messages = [str(item.message) for item in caught if not issubclass(item.category, _FOR_DEVELOPERS)]
        for message in dict.fromkeys(messages):
            self.say(f"Warning: {' '.join(message.split())}")
