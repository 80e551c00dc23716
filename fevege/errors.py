"""The ways in which fevege says that something is wrong."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """The case, or a file that it names, cannot be used. The command line exits with 2."""


class SolveError(Exception):
    """A run that had started cannot go on. The command line exits with 1."""


class Notice(UserWarning):
    """Something that fevege assumed or repaired, or a reason to doubt the result."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or all of them."""
    by_lowercase = {name.lower(): name for name in known}
    if near := difflib.get_close_matches(word.lower(), by_lowercase, n=1):
        return f"did you mean {by_lowercase[near[0]]!r}?"
    return "choose from " + ", ".join(sorted(by_lowercase.values()))
