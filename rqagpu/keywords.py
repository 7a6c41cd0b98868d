"""One error for a misspelt keyword, whichever public function it was given to."""

import inspect
from collections.abc import Callable, Collection
from difflib import get_close_matches
from functools import wraps
from typing import Any, ParamSpec, TypeVar, get_args

from rqagpu.errors import KeywordError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def checked_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Refuse a keyword that `function` does not have, and name the nearest that it has.

    Annotate `**options` as `Unpack[SomeTypedDict]`, which then serves type checkers too. Warn with
    `errors.warn`, since this adds a frame that a fixed `stacklevel` would point at.
    """
    named, options = keywords_of(function)

    @wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for word in [word for word in keywords if word not in named and word not in options]:
            # As after `--set`, an option may be written in capitals, or with dashes.
            plain = plain_name(word)
            if plain not in options or plain in keywords:
                hint = _hint(plain, named + options)
                raise KeywordError(f"{function.__qualname__} has no keyword {word!r}; {hint}")
            keywords[plain] = keywords.pop(word)
        return function(*arguments, **keywords)

    return checked


def keywords_of(function: Callable[..., Any]) -> tuple[list[str], list[str]]:
    """The keywords in a function's signature, and those that its `**options` stand for."""
    named, options = [], []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.VAR_KEYWORD:
            (declared,) = get_args(one.annotation)
            options = list(declared.__annotations__)
        elif one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            named.append(one.name)
    return [name for name in named if name not in ("self", "cls")], options


def plain_name(word: str) -> str:
    """The name of an analysis or an option, however it was typed."""
    return word.strip().lower().replace("-", "_")


def _hint(word: str, known: Collection[str]) -> str:
    if near := get_close_matches(word, known, n=1):
        return f"did you mean {near[0]!r}?"
    return f"it takes {', '.join(known) or 'none'}."
