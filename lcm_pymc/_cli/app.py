"""`lcm app`."""

from __future__ import annotations

import webbrowser
from argparse import Namespace
from importlib.util import find_spec

from lcm_pymc._cli.console import Console
from lcm_pymc._cli.parser import UsageError


def app(arguments: Namespace, console: Console) -> None:
    if not all(map(find_spec, ("starlette", "uvicorn", "tomli_w"))):
        raise UsageError('The page needs more packages. Install them with: pip install "lcm-pymc[app]"')
    if arguments.port > 65535:
        raise UsageError("--port must be at most 65535.")
    from lcm_pymc._app.server import serve

    def started(address: str) -> None:
        console.result(address)
        console.say(
            "Open that address in a browser on this computer. Press Ctrl-C here when you have finished."
        )
        if not arguments.no_browser:
            webbrowser.open(address)

    serve(arguments.port, started)
