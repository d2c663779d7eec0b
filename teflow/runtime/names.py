"""Blocks' names, and patterns that stand for several."""

import re
from collections.abc import Collection

from teflow.errors import InputError, suggest

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_-]{0,63}")
_MOST_STARS = 4


def check_name(word: str) -> None:
    if not _NAME.fullmatch(word):
        raise InputError(f"{word!r:.80} cannot be a name: use up to 64 letters, digits, - and _")


def matches(pattern: str, names: Collection[str]) -> list[str]:
    """A * stands for part of one word, so "relay*" is relay1 and not relay1_noise.

    If that matches nothing, it stands for any text.
    """
    if pattern.count("*") > _MOST_STARS:
        raise InputError(f"{pattern!r:.80} has more than {_MOST_STARS} stars")
    for star in ("[^/_]*", ".*"):
        expression = re.compile(star.join(map(re.escape, pattern.split("*"))))
        if found := [name for name in names if expression.fullmatch(name)]:
            return found
    return []


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """As `matches`, where there must be one."""
    if found := matches(pattern, names):
        return found
    verb = "matches" if "*" in pattern else "is called"
    raise InputError(f"no block {verb} {pattern!r:.80}; {suggest(pattern.replace('*', '1'), names)}")
