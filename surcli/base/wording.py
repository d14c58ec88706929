"""A message is written once and read in two places: the shell, which has flags, and Python, which has keywords.

A placeholder holds both spellings between Unicode noncharacters, which are reserved for such use within a program.
"""

from __future__ import annotations

import re

_START = "\ufdd0"
_BETWEEN = "\ufdd1"
_END = "\ufdd2"
_TEXT = f"([^{_START}{_BETWEEN}{_END}]*)"
_PLACEHOLDER = re.compile(f"{_START}{_TEXT}{_BETWEEN}{_TEXT}{_END}")


def either(shell: str, python: str) -> str:
    return f"{_START}{shell}{_BETWEEN}{python}{_END}"


def for_shell(template: str) -> str:
    return _PLACEHOLDER.sub(r"\1", template)


def for_python(template: str) -> str:
    return _PLACEHOLDER.sub(r"\2", template)


def shell_word(word: str) -> str:
    """Quote a word as it would be typed. Double quotes serve every shell, where they keep the text as it is."""
    if re.fullmatch(r"[\w.,/:@%+=-]+", word):
        return word
    if not re.search(r'["`$\\!]', word):
        return f'"{word}"'
    return "'" + word.replace("'", "'\\''") + "'"
