"""Writing a file so that it is either whole or untouched."""

from __future__ import annotations

import os
import shutil
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write beside the target and rename, so that a failure leaves an older file as it was."""
    asked = Path(path)
    payload = content.encode() if isinstance(content, str) else content
    if asked.exists() and not asked.is_file():
        asked.write_bytes(payload)  # a device or a pipe must not be replaced
        return asked
    target = asked.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(payload)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(asked)) from error
    finally:
        if draft.exists():
            draft.unlink()
    return asked
