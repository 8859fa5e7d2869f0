"""Choosing a part's cases on the command line."""

import sys
from itertools import product


def chosen(words: list[str], *choices: list[str]) -> list[tuple[str, ...]]:
    """The combinations of the choices that have each of the words. Exits if there is none."""
    cases = [case for case in product(*choices) if set(words) <= set(case)]
    if not cases:
        sys.exit(f"no case has {words}; give at most one word from each of {list(choices)}")
    return cases
