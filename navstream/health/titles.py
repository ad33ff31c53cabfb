"""A few plain words for each kind of finding."""

_TITLES = {
    "link_down": "Link down",
    "data_held": "Data held up",
    "receiver_silent": "Receiver silent",
    "no_frames": "Unknown format",
    "no_pages": "No pages",
    "no_valid_pages": "No valid pages",
    "no_data": "No station delivers",
    "data_dir_gone": "Data folder gone",
    "outvoted": "Often outvoted",
    "same_stream": "One stream under two names",
    "few_satellites": "Too few satellites",
    "late": "Data comes late",
    "daemon_down": "Daemon not running",
    "gap": "Raw data lost",
}


def title(kind: str) -> str:
    """Most kinds say it themselves, as `weak_signal` does."""
    return _TITLES.get(kind) or kind.replace("_", " ").capitalize()
