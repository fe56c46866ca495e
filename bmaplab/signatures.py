"""Writes shared keywords out in the signature of each function and command that takes them, for `help` and editors."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

from sim.option_table import OPTIONS, TYPES

F = TypeVar("F", bound=Callable[..., Any])
Spelling = Callable[[str, Any], tuple[Any, Any]]  # an option's annotation and default, from its name and default


def _as_text(annotation: Any) -> str:
    """As it would be written in the source, without the names of modules."""
    return re.sub(r"(\w+\.)+(?=\w)", "", inspect.formatannotation(annotation))


def _as_in_python(name: str, default: Any) -> tuple[Any, Any]:
    return _as_text(TYPES[name]), default


def takes_run_options(before: str, spelling: Spelling = _as_in_python, **defaults: Any) -> Callable[[F], F]:
    """Replaces the function's `**options` by one keyword for each, which come `before` that parameter.

    The function gets all of them, with their defaults, and any other keyword is a TypeError.
    """

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        place, shared = list(signature.parameters).index(before), []
        for name, option in OPTIONS.items():
            annotation, default = spelling(name, defaults.get(name, option.default))
            shared.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
            )
        written_out = signature.replace(parameters=[*own[:place], *shared, *own[place:]])

        @functools.wraps(function)
        def with_options(*ordered: Any, **keywords: Any) -> Any:
            try:
                given = written_out.bind(*ordered, **keywords)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            given.apply_defaults()
            return function(*given.args, **given.kwargs)

        with_options.__signature__ = written_out  # type: ignore[attr-defined]
        annotations = {name: each.annotation for name, each in written_out.parameters.items()}
        with_options.__annotations__ = annotations | {"return": signature.return_annotation}
        return cast(F, with_options)

    return decorate


def names_its_keywords(keywords: type, **defaults: Any) -> Callable[[F], F]:
    """Shows the keys of this TypedDict in place of the function's `**keywords`. It still gets only those given."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        shared = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=_as_text(hint)
            )
            for name, hint in get_type_hints(keywords).items()
            if name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
        return function

    return decorate
