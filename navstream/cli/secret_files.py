"""Writes tokens and passwords to files of their own, which a config then names."""

import os
from pathlib import Path

from navstream.errors import NavstreamError


def write_secret(file: Path, secret: str, mode: int, like: os.stat_result | None) -> None:
    """What root makes gets the owner and group of `like`, so that the service's user can read it."""
    made = [folder for folder in file.parents if not folder.exists()]
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        raise NavstreamError(f"{file} exists, and a station may depend on it; delete it first to replace it") from None
    with os.fdopen(descriptor, "w", encoding="utf-8") as out:
        out.write(secret + "\n")
        if like and os.geteuid() == 0:
            os.fchown(descriptor, like.st_uid, like.st_gid)
            os.fchmod(descriptor, mode)  # whatever the umask
            for folder in made:
                os.chown(folder, like.st_uid, like.st_gid)
                folder.chmod(0o755)


def write_token(file: Path, mode: int, like: os.stat_result | None) -> str:
    import secrets

    write_secret(file, token := secrets.token_urlsafe(32), mode, like)
    return token
