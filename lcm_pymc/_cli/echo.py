"""What `lcm fit` and `lcm check` say on standard error, before they start."""

from __future__ import annotations

from lcm_pymc._analysis.read import Analysis
from lcm_pymc._cli.console import Console
from lcm_pymc._data.diagnostic_data import origin_of
from lcm_pymc._data.wording import counted
from lcm_pymc._model.describe import declared


def understood(analysis: Analysis, console: Console, quiet: bool) -> None:
    """Echo the data and the model. Even when `quiet`, say whatever the reader decided or left out."""
    data = analysis.problem.data
    if quiet:
        if data.synthetic:
            console.say("Note: The data are SYNTHETIC, not real subjects.")
        for why, number in origin_of(data).excluded.items():
            console.say(f"Left out: {counted(number, 'subject')} with {why}.")
        for note in origin_of(data).notes:
            console.tell(f"Note: {note}")
        return
    if analysis.title:
        console.say(analysis.title)
        console.tell()
    console.tell(f"{data!r}\n")
    console.tell("\n".join(["Model:", *(f"  {line}" for line in declared(analysis.problem)), ""]))
