"""The base of a queue and of its parts, each of which is one table of the model file, frozen and checked."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError

from queuemodel.checks import shown
from queuemodel.errors import BadInput, suggestion

TOP_LEVEL_KEYS = ("servers", "capacity", "admission", "slot_order", "drop", "patience")


class ModelPart(BaseModel):
    """Takes the keys of its table as arguments; a nested table may be an object or a dict."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)
    kind: ClassVar[str] = ""
    by_name_only: ClassVar[tuple[str, ...]] = ("time",)
    _notes: list[str] = PrivateAttr(default_factory=list)

    def __init__(self, /, *ordered: Any, **keys: Any) -> None:
        names = [name for name in type(self).model_fields if name not in self.by_name_only]
        if len(ordered) > len(names) or keys.keys() & names[: len(ordered)]:
            raise TypeError(f"{type(self).__name__} takes each of these once: {', '.join(names)}")
        try:
            super().__init__(**dict(zip(names, ordered, strict=False)), **keys)
        except ValidationError as error:
            raise _translate(type(self), error) from None
        self._check()

    def _check(self) -> None:
        """Checks what involves several keys, and settles the keys that follow from others."""

    @classmethod
    def own_keys(cls) -> list[str]:
        """Without a `time` that is the queue's, slotted or continuous."""
        return [name for name in cls.model_fields if name != "time" or name not in cls.by_name_only]

    def _settle(self, key: str, value: object) -> None:
        self.__dict__[key] = value

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}

    @property
    def notes(self) -> list[str]:
        """What was repaired in this table and in those inside it."""
        found = list(self._notes)
        for name, value in self._values().items():
            if isinstance(value, ModelPart):
                found += [f"{name}.{note}" for note in value.notes]
            elif isinstance(value, tuple) and isinstance(value[0], ModelPart):
                found += [f"{name}[{i}].{note}" for i, item in enumerate(value) for note in item.notes]
        return found

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked anew."""
        return type(self)(**(self._values() | changes))

    def to_dict(self, **instead: Any) -> dict[str, Any]:
        """This table as the model file has it, without the keys that are at their defaults."""
        table: dict[str, Any] = {"kind": self.kind} if self.kind else {}
        for name in self.own_keys():
            if (value := instead.get(name, getattr(self, name))) != type(self).model_fields[name].default:
                table[name] = _plain(value)
        return table

    # Pydantic's own versions would compare the cached arrays too.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelPart) and type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash((type(self), *self._values().values()))

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": self._values()}


T = TypeVar("T", bound=ModelPart)


def build(table: type[T], value: Any, time: str | None = None) -> T:
    """An object of this class, from a dict of its keys. `time` is that of the queue around it."""
    if isinstance(value, table):
        return value
    if not isinstance(value, Mapping):
        names = ", ".join(table.own_keys())
        raise BadInput("", f"{shown(value)} is not a table. Write a table with the keys {names}.")
    inherited = {"time": time} if time and "time" in table.model_fields.keys() - table.own_keys() else {}
    keys = respelt(value, table.model_fields)
    for key, item in keys.items():
        if isinstance(item, str) and key in table.model_fields and "Literal" in str(table.model_fields[key].annotation):
            keys[key] = tidy_word(item)
    return table(**(inherited | keys))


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


def _translate(table: type[ModelPart], error: ValidationError) -> BadInput:
    # A misspelt key also makes the right one missing: name the cause.
    first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    key = str(first["loc"][0])
    context = first.get("ctx", {})
    if isinstance(context.get("error"), BadInput):
        return context["error"].under(key)
    if first["type"] == "extra_forbidden":
        if key in TOP_LEVEL_KEYS:
            return BadInput(key, "belongs to the queue. Move it to the top of the file, above the first [table].")
        known = list(table.model_fields) if "servers" in table.model_fields else table.own_keys()
        return BadInput(key, f"unknown key. {suggestion(key, known)}")
    if first["type"] == "missing":
        return BadInput(key, "is missing. Add it.")
    if first["type"] == "literal_error":
        choices = re.findall(r"'(\w+)'", context["expected"]) or context["expected"].split(" or ")
        return BadInput(key, f"{shown(first['input'])} is unknown. {suggestion(first['input'], choices)}")
    return BadInput(key, f"{shown(first['input'])} is not allowed. {first['msg']}.")
