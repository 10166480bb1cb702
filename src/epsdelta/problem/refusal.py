"""Errors that know which key they are about, and the words that messages share."""

import difflib
from collections.abc import Iterable

from epsdelta.errors import ProblemError

Key = tuple[str | int, ...]


class Refusal(ProblemError):
    """What is wrong at a key. ``line`` is set where the key alone does not locate it."""

    def __init__(self, reason: str, key: Key = (), line: int | None = None) -> None:
        super().__init__(reason, key, line)
        self.reason, self.key, self.line = reason, key, line

    def __str__(self) -> str:
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{shorten(part)}" for part in self.key)
        return f"{path.removeprefix('.')}: {self.reason}" if path else self.reason


def shorten(text: str, length: int = 60) -> str:
    """Text from the user, made fit for one line of a message."""
    text = text if len(text) <= length else text[: length - 3] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def describe_value(value: object) -> str:
    if isinstance(value, str):
        return f"`{shorten(value)}`" if value else "empty text"
    if value is None:
        return "nothing"
    if isinstance(value, bool | float):
        return str(value)
    return {dict: "keys and values", int: "a number"}.get(type(value), f"a {type(value).__name__}")


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def closest(word: str, choices: Iterable[str]) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str], noun: str) -> str:
    """A sentence with the closest of the choices, or else with all of them."""
    choices = list(choices)
    if match := closest(word, choices):
        return f"Did you mean `{shorten(match)}`?"
    return f"The {noun} are: {shorten(', '.join(choices), 200) or 'none'}"
