"""Reads TOML tables key by key. Every error names the file, the key and the fix."""

import codecs
import difflib
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, TypeVar

from navstream.errors import NavstreamError, printable
from navstream.text import decode, encoding

MAX_BYTES = 4 << 20  # a thousand stations take 150 kB
MAX_TEXT = 2000
# tomllib takes a kilobyte for each part of a key, and for one dotted key the square of its parts.
MAX_KEY_PARTS = 16
MAX_KEYS = 200_000  # each part counts; ten thousand stations have 80,000

_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DOT = r"[ \t]*+\.[ \t]*+"
# It looks ahead only, so that what seems a key within a string cannot hide a true one.
_KEY = re.compile(rf"(?m)(?:^|(?<=[\[{{,]))(?=[ \t]*+({_PART}(?:{_DOT}{_PART}){{0,{MAX_KEY_PARTS}}}+)[ \t]*+[=\].])")

T = TypeVar("T")


class ConfigError(NavstreamError):
    pass


def read_text(path: Path, limit: int) -> str:
    """A small text file as editors save it."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise ConfigError(f"{path}: is larger than the limit of {limit:,} bytes; is it the right file?")
    try:
        return re.sub("\r\n?", "\n", decode(data, "strict"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None


def append_text(path: Path, text: str) -> None:
    """Add lines in the file's own encoding and line ends, leaving the rest as its author wrote it."""
    data = path.read_bytes()
    old, codec = decode(data), encoding(data)
    if codec == "utf_16":  # that codec would begin the new lines with a second mark
        codec += "_be" if data.startswith(codecs.BOM_UTF16_BE) else "_le"
    text = text if old.endswith(("\n", "\r")) else "\n" + text
    with path.open("ab") as file:
        file.write(text.replace("\n", "\r\n" if "\r\n" in old else "\n").encode(codec, "backslashreplace"))


def _syntax_advice(text: str, error: str) -> str:
    """Never quotes the line, which may hold a token."""
    if place := re.search(r"line (\d+), column (\d+)", error):
        character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if character == "`" or not character.isascii():
            return f"Remove or retype the {unicodedata.name(character, 'character').lower()} there"
    return 'Each line is a [table] or key = value, each once, with text in "quotes"'


def _check_keys(path: Path, text: str) -> None:
    count = 0
    for key in _KEY.finditer(text):
        parts = len(re.findall(_PART, key[1]))
        if parts > MAX_KEY_PARTS:
            line = text.count("\n", 0, key.start()) + 1
            raise ConfigError(
                f"{path}: line {line} has a key of more than the limit of {MAX_KEY_PARTS} dotted parts; "
                "is it the right file?"
            )
        if (count := count + parts) > MAX_KEYS:
            raise ConfigError(f"{path}: has more than the limit of {MAX_KEYS:,} keys; is it the right file?")


class Table:
    def __init__(self, path: Path, name: str, values: dict[str, Any]) -> None:
        self._path, self._name, self._values = path, name, values

    @classmethod
    def load(cls, path: Path, appendix: str = "") -> "Table":
        """`appendix` is read as if it stood at the end of the file."""
        text = read_text(path, MAX_BYTES) + appendix
        _check_keys(path, text)
        try:
            return cls(path, "", tomllib.loads(text))
        except ValueError as error:
            raise ConfigError(f"{path}: is not valid TOML: {error}. {_syntax_advice(text, str(error))}") from None
        except RecursionError:
            raise ConfigError(f"{path}: is nested too deeply to be a config file") from None

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def names(self) -> list[str]:
        return list(self._values)

    def place(self, key: str) -> str:
        return f"{self._path}: {printable(self._name + key)}"

    def error(self, key: str, problem: str) -> ConfigError:
        return ConfigError(f"{self.place(key)}: {problem}")

    def allow(self, known: Collection[str]) -> None:
        """Refuse unknown keys first, since a misspelt key explains a missing one."""
        for key in self._values:
            if key not in known:
                close = difflib.get_close_matches(key.lower()[:100], known, 1)
                fix = f"did you mean {close[0]}?" if close else f"remove it, or use one of {', '.join(known)}"
                raise self.error(key, f"unknown key; {fix}")

    def require(self, key: str, example: str) -> None:
        if key not in self._values:
            raise self.error(key, f"is missing; add a line such as {key} = {example}")

    def get(self, key: str, default: Any, kinds: tuple[type, ...], expected: str) -> Any:
        value = self._values.get(key, default)
        if key in self._values and type(value) not in kinds:
            raise self.error(key, f"must be {expected}")
        return value

    def table(self, key: str) -> "Table":
        values = self.get(key, {}, (dict,), f"a table, headed [{printable(self._name + key)}]")
        return Table(self._path, f"{self._name}{key}.", values)

    def tables(self, key: str) -> list["Table"]:
        expected = f"up to 1000 tables, each headed [[{printable(self._name + key)}]]"
        values = self.get(key, [], (list,), expected)
        if len(values) > 1000 or not all(type(value) is dict for value in values):
            raise self.error(key, f"must be {expected}")
        return [Table(self._path, f"{self._name}{key}[{n}].", value) for n, value in enumerate(values, 1)]

    def is_list(self, key: str) -> bool:
        return type(self._values.get(key)) is list

    def each(self, key: str) -> list["Table"]:
        """For each member of a list, a table in which the key has that value."""
        return [Table(self._path, self._name, {key: value}) for value in self._values[key]]

    def moment(self, key: str) -> datetime:
        """A date means its midnight. Without an offset the time is taken as it stands, on no local zone."""
        example = "2027-03-01 or 2027-03-01T08:00:00Z"
        self.require(key, "2027-03-01")
        try:
            when = datetime.fromisoformat(str(self.get(key, None, (date, datetime, str), f"a time like {example}")))
            if 1980 <= when.year <= 3000:
                return when.astimezone(UTC) if when.tzinfo else when.replace(tzinfo=UTC)
        except ValueError:
            pass
        raise self.error(key, f"must be a time like {example}")

    def time_text(self, key: str) -> str:
        """A TOML date or time, or text, as it was written: with its offset if it has one."""
        return str(self.get(key, "", (date, datetime, str), "a time like 2027-03-01T08:00:00"))

    def flag(self, key: str) -> bool:
        return bool(self.get(key, False, (bool,), "true or false, without quotes"))

    def number(self, key: str, default: float, low: float, high: float = math.inf) -> float:
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        value = self.get(key, default, (int, float), f"a number {span}, without quotes")
        if not low <= value <= min(high, 1e15):
            raise self.error(key, f"is {'too far out' if abs(value) > 1e15 else value}; give a number {span}")
        return float(value)

    def count(self, key: str, default: int, low: int, high: int) -> int:
        self.get(key, default, (int,), f"a whole number from {low} to {high}")
        return int(self.number(key, default, low, high))

    def text(self, key: str, default: str = "") -> str:
        value: str = self.get(key, default, (str,), f'text in quotes: {key} = "..."')
        if len(value) > MAX_TEXT or re.search(r"[\x00-\x1f\x7f]", value):
            raise self.error(key, f"must be one line of at most {MAX_TEXT} characters")
        return value.strip()

    def lines(self, key: str) -> tuple[str, ...]:
        expected = f'a list of at most 100 lines of ASCII text: {key} = ["...", "..."]'
        values = self.get(key, [], (list,), expected)
        if len(values) > 100 or not all(type(v) is str and re.fullmatch("[ -~]{0,2000}", v) for v in values):
            raise self.error(key, f"must be {expected}")
        return tuple(values)

    def path(self, key: str) -> Path | None:
        """Relative paths start at the config file."""
        if key not in self._values:
            return None
        try:
            if self.text(key):
                return self._path.absolute().parent / Path(self.text(key)).expanduser()
        except RuntimeError:
            raise self.error(key, "names an unknown user's home; give the full path") from None
        raise self.error(key, "is empty; give a path")

    def parsed(self, key: str, default: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(self.text(key, default))
        except ValueError as error:
            raise self.error(key, str(error)) from None
