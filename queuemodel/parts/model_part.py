"""The base of a queue and of its parts, each of which is one table of the model file, frozen and checked."""

import functools
import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args, get_origin, get_type_hints

from queuemodel.checks import shown
from queuemodel.errors import BadInput, suggestion

TOP_LEVEL_KEYS = ("servers", "capacity", "admission", "slot_order", "drop", "patience", "time_unit")
MOST_ENTRIES_SHOWN = 16


class _ListsWhatIsPublic(type):
    """Keeps what only the solvers need out of `help` and of tab completion."""

    def __dir__(cls) -> list[str]:
        return ["__init__", *_public(cls)]


class ModelPart(metaclass=_ListsWhatIsPublic):
    """A subclass names its keys twice: in `__init__` as users may give them, and as attributes as they are kept.

    The attributes are set in their order. A value passes through the method `_read_<key>`, or else through the check
    in its attribute's `Annotated` type, which takes the value and the key.
    """

    kind: ClassVar[str] = ""
    _public: ClassVar[tuple[str, ...]] = ("kind", "notes", "replace", "to_dict")  # beside the keys and those inherited
    _notes: list[str]

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = _with_clear_errors(cls.__init__)  # type: ignore[method-assign]

    def _set_keys(self, given: Mapping[str, Any]) -> None:
        """From the `locals()` of `__init__`."""
        self._notes, parameters, defaults = [], _parameters(type(self)), _defaults(type(self))
        for key in self.key_names():
            left_out = given[key] is parameters[key].default
            self._settle(key, defaults[key] if left_out else self._read(key, given[key]))
        self._check()

    def _read(self, key: str, value: Any) -> Any:
        try:
            own = getattr(self, f"_read_{key}", None)
            return own(value) if own else _as_annotated(_attributes(type(self))[key], value, key)
        except BadInput as error:
            raise error.under(key) from None
        except ValueError as error:
            raise BadInput(key, f"{shown(value)} is not allowed ({error}). Correct it.") from None

    def _check(self) -> None:
        """Checks what involves several keys, and settles the keys that follow from others."""

    @classmethod
    def key_names(cls) -> list[str]:
        return list(_attributes(cls))

    @classmethod
    def own_keys(cls) -> list[str]:
        """Without a `time` that is the queue's, slotted or continuous."""
        time = _parameters(cls).get("time")
        return [key for key in cls.key_names() if not (time and key == "time" and time.kind == time.KEYWORD_ONLY)]

    def _settle(self, key: str, value: object) -> None:
        self.__dict__[key] = value

    def _values(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _attributes(type(self))}

    @property
    def notes(self) -> list[str]:
        """What was repaired or assumed in this part of the model, and in those inside it."""
        found = list(self._notes)
        for name, value in self._values().items():
            if isinstance(value, ModelPart):
                found += [f"{name}.{note}" for note in value.notes]
            elif isinstance(value, tuple) and isinstance(value[0], ModelPart):
                found += [f"{name}[{i}].{note}" for i, item in enumerate(value) for note in item.notes]
        return found

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed, checked anew."""
        return type(self)(**(self._values() | changes))

    def to_dict(self) -> dict[str, Any]:
        """Its table in the model file, without the keys that are at their defaults."""
        return self.as_table()

    def as_table(self, **instead: Any) -> dict[str, Any]:
        """The same, with these values in place of its own."""
        table: dict[str, Any] = {"kind": self.kind} if self.kind else {}
        return table | {key: _plain(value) for key, value in self.given(**instead).items()}

    def given(self, **instead: Any) -> dict[str, Any]:
        """Its own keys that are not at their defaults."""
        values, defaults, own = self._values() | instead, _defaults(type(self)), self.own_keys()
        return {
            key: value
            for key, value in values.items()
            if key in own and (key not in defaults or value != defaults[key])
        }

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={brief(value)}' for key, value in self.given().items())})"

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), *self.key_names()]

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise BadInput(name, f"a {type(self).__name__} is frozen. Make a changed copy, with replace({name}=...).")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise BadInput(name, f"a {type(self).__name__} is frozen. Make a changed copy, with replace({name}=None).")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelPart) and type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash((type(self), *self._values().values()))

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached arrays."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), functools.cached_property)
        }


def _public(part: type) -> set[str]:
    return {name for base in part.__mro__ for name in vars(base).get("_public", ())}


@functools.cache
def _attributes(part: type) -> dict[str, Any]:
    hints = get_type_hints(part, include_extras=True)
    return {key: hint for key, hint in hints.items() if key in _parameters(part)}


@functools.cache
def _parameters(part: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(part).parameters


@functools.cache
def _defaults(part: type[ModelPart]) -> dict[str, Any]:
    """As they are kept."""
    blank = object.__new__(part)
    return {
        key: blank._read(key, each.default) for key, each in _parameters(part).items() if each.default is not each.empty
    }


def _with_clear_errors(initialize: Callable[..., None]) -> Callable[..., None]:
    """A key that is unknown or missing is bad input, whether it comes from a file or from Python."""

    @functools.wraps(initialize)
    def checked_initialize(self: ModelPart, /, *ordered: Any, **keys: Any) -> None:
        parameters = _parameters(type(self))
        for key in keys:
            if key not in parameters:
                raise _unknown(type(self), key)
        for key, parameter in list(parameters.items())[len(ordered) :]:
            if key not in keys and parameter.default is parameter.empty:
                raise BadInput(key, "is missing. Add it.")
        initialize(self, *ordered, **keys)

    return checked_initialize


def _unknown(part: type[ModelPart], key: str) -> BadInput:
    if key in TOP_LEVEL_KEYS:
        return BadInput(key, "belongs to the queue. Move it to the top of the file, above the first [table].")
    known = part.key_names() if "servers" in part.key_names() else part.own_keys()
    return BadInput(key, f"unknown key. {suggestion(key, known)}")


def _as_annotated(hint: Any, value: Any, key: str) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1](value, key)
    if get_origin(hint) is Literal:
        return one_of(get_args(hint), value)
    if type(None) in get_args(hint):
        return None if value is None else _as_annotated(get_args(hint)[0], value, key)
    return value


def one_of(choices: tuple[Any, ...], value: Any) -> Any:
    word = tidy_word(value) if isinstance(value, str) else value
    if isinstance(word, str | numbers.Real) and word in choices:
        return choices[choices.index(word)]
    named = [str(choice) if str(choice).replace("_", "").isalnum() else f'"{choice}"' for choice in choices]
    raise BadInput("", f"{shown(word)} is unknown. {suggestion(word, named)}")


def brief(value: Any) -> str:
    """As Python would take it, but a long list only by its size."""
    if not isinstance(value, tuple):
        return f"{value:.12g}" if isinstance(value, float) else repr(value)
    shape: list[int] = []
    entry: Any = value
    while isinstance(entry, tuple) and entry:
        shape, entry = [*shape, len(entry)], entry[0]
    if math.prod(shape) > MOST_ENTRIES_SHOWN:
        what = "parts" if isinstance(entry, ModelPart) else "numbers"
        return f"<{' x '.join(f'{size:,}' for size in shape)} {what}>"
    return f"[{', '.join(map(brief, value))}]"


T = TypeVar("T", bound=ModelPart)


def build(table: type[T], value: Any, time: str | None = None) -> T:
    """An object of this class, from a dict of its keys. `time` is that of the queue around it."""
    if isinstance(value, table):
        return value
    if not isinstance(value, Mapping):
        names = ", ".join(table.own_keys())
        raise BadInput("", f"{shown(value)} is not a table. Write a table with the keys {names}.")
    inherited = {"time": time} if time and "time" in {*table.key_names()} - {*table.own_keys()} else {}
    return table(**(inherited | respelt(value, table.key_names())))


def tidy_word(word: str) -> str:
    return re.sub(r"(?<=\w)[ -](?=\w)", "_", word.strip().lower())


def respelt(table: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """The table with its keys spelt as `known` has them, whatever their letter case."""
    spellings, result = {name.lower(): name for name in known}, {}
    for key, item in table.items():
        name = spellings.get(tidy_word(str(key)), str(key))
        if name in result:
            raise BadInput(name, "is given twice, in different spellings. Keep one.")
        result[name] = item
    return result


def build_kind(tables: Iterable[type[T]], value: Any, example: str, time: str | None = None) -> T:
    """An object of the class that the dict's `kind` names."""
    kinds = {table.kind: table for table in tables}
    if not isinstance(value, Mapping):
        raise BadInput("", f"{shown(value)} is not a table. Write one, such as {example}.")
    value = respelt(value, ["kind"])
    if "kind" not in value:
        for key in value:
            if suggestion(key, ["kind"]).startswith("Did"):
                raise BadInput(str(key), 'unknown key. Did you mean "kind"?')
        raise BadInput("kind", "is missing. Add it, as one of: " + ", ".join(kinds) + ".")
    kind = tidy_word(value["kind"]) if isinstance(value["kind"], str) else value["kind"]
    if not isinstance(kind, str) or kind not in kinds:
        raise BadInput("kind", f"{shown(kind)} is unknown. {suggestion(kind, kinds)}")
    return build(kinds[kind], {key: item for key, item in value.items() if key != "kind"}, time)


def _plain(value: Any) -> Any:
    if isinstance(value, ModelPart):
        return value.to_dict()
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
