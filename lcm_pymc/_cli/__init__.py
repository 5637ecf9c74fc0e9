"""The `lcm` command. Whatever is slow to import is imported only once it is needed."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Sequence
from types import ModuleType

from lcm_pymc._base.errors import DataError, ModelError
from lcm_pymc._cli.console import Console
from lcm_pymc._cli.parser import UsageError, parse

#: Each command is the function of its name in one of these modules.
_MODULES = {"fit": "fit", "check": "fit", "init": "init", "zoo": "zoo", "reproduce": "zoo", "app": "app"}


def _load(name: str, *, own_process: bool) -> ModuleType:
    """Import a command. Sparing the libraries from garbage collection saves a third of a short run."""
    if own_process:
        gc.disable()
    module = importlib.import_module(f"{__name__}.{name}")
    if own_process:
        gc.freeze()
        gc.enable()
    return module


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    console = Console(sys.stdout, sys.stderr)
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv, console)
        if arguments is not None:
            with console.capturing():
                module = _load(_MODULES[arguments.command], own_process=argv is None)
                getattr(module, arguments.command)(arguments, console)
    except (DataError, ModelError, UsageError) as error:
        console.error(str(error))
        return 2
    except OSError as error:
        console.error(f"{error}.")
        return 1
    except MemoryError:
        console.error("There is not enough memory. Ask for fewer draws or chains, or a smaller model.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
