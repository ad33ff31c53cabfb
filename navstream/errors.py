"""Errors whose text is meant for the user: it names the place, the cause and the fix."""


class NavstreamError(Exception):
    """The work failed. The command line prints the text and exits with 1."""


class UsageError(NavstreamError):
    """The command was used wrongly. The command line prints the text and exits with 2."""


def explain(error: BaseException) -> str:
    """One line about a system error, without Python's errno notation."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def cause(error: BaseException) -> str:
    """As `explain`, for a message that names the file already."""
    return getattr(error, "strerror", None) or explain(error)


def printable(text: str, limit: int = 200) -> str:
    """Text from outside, made safe for one line of a log or a terminal."""
    clean = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return clean + "..." if len(text) > limit else clean
