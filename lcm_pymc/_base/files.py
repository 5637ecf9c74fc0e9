"""Write a file all at once or not at all."""

from __future__ import annotations

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft's path; if the block succeeds, the draft takes the place of `path` in one step.

    The draft lies beside the target, so a new file gets that folder's group and default permissions. One that
    replaces another is private until it is whole, and then as open as the old one was.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {os.fspath(path)!r}: it is a folder.")
    old = target.stat() if target.exists() else None
    draft = target.with_name(f".lcm-{secrets.token_hex(8)}{target.suffix[:16]}")
    draft.touch(0o600 if old else 0o666, exist_ok=False)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if old:
            _inherit(draft, old)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _inherit(draft: Path, old: os.stat_result) -> None:
    mode, now = stat.S_IMODE(old.st_mode), draft.stat()
    if (now.st_uid, now.st_gid) != (old.st_uid, old.st_gid):
        try:
            os.chown(draft, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        except OSError:  # what the old group could do must not pass to another
            mode &= ~stat.S_IRWXG
    draft.chmod(mode)
