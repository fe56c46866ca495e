"""Named tuples that kernels pass to their steps by address.

By value, a step gets each array of a tuple as seven arguments, which slows the compiler. A reference has the
fields of its tuple, so annotations name the tuple. It lives only as long as the call that made it.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core.cgutils import alloca_once, alloca_once_value, gep_inbounds, intp_t, raw_memcpy
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.instance_class.__name__, ()

    def field_type(self, name: str) -> Any:
        """A named tuple inside is reached by reference too."""
        kind = self.target[self.target.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@intrinsic
def reference(typing: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return alloca_once_value(builder, arguments[0])

    return Reference(bundle)(bundle), build


@intrinsic
def working_copy(typing: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = alloca_once_value(builder, arguments[0])
        for route, record in _records(bundle):
            original = builder.extract_value(arguments[0], route)
            # As words: the compiler would take an array of bytes apart, and piece each field together again.
            words = alloca_once(builder, intp_t, size=-(-record.size // 8))
            copy = builder.bitcast(words, original.type)
            _copy_record(builder, copy, original, record)
            builder.store(copy, gep_inbounds(builder, address, 0, *route))
        return address

    return Reference(bundle)(bundle), build


@intrinsic
def write_back(typing: Any, copy: Any, bundle: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for route, record in _records(bundle):
            source = builder.load(gep_inbounds(builder, arguments[0], 0, *route))
            _copy_record(builder, builder.extract_value(arguments[1], route), source, record)

    return types.none(copy, bundle), build


@intrinsic
def assume(typing: Any, target: Any, constants: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], arguments[0])

    return types.none(target, target.target), build


@intrinsic
def overwrite(typing: Any, target: Any, source: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _copy_record(builder, arguments[0], arguments[1], target)

    return types.none(target, target), build


def _records(bundle: Any) -> Iterator[tuple[list[int], Any]]:
    """Each with the indices that lead to it."""
    for index, field in enumerate(bundle):
        if isinstance(field, types.Record):
            yield [index], field
        elif isinstance(field, types.BaseNamedTuple):
            yield from (([index, *route], record) for route, record in _records(field))


def _copy_record(builder: Any, target: Any, source: Any, record: Any) -> None:
    raw_memcpy(builder, target, source, intp_t(1), record.size)


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.field_type(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    place = gep_inbounds(builder, address, 0, index)
    if isinstance(kind.target[index], types.BaseNamedTuple):
        return place
    return impl_ret_borrowed(context, builder, kind.target[index], builder.load(place))
