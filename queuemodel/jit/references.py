"""Named tuples that kernels pass to their steps by address.

By value, a step gets each array of a tuple as seven arguments, which slows the compiler. A reference has the
fields of its tuple, so annotations name the tuple. It lives only as long as the call that made it.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import cgutils, imputils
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
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(bundle)(bundle), build


@intrinsic
def working_copy(typing: Any, bundle: Any) -> Any:
    """A reference with copies of all the tuple's records. No array can overlap those, so they stay in registers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = cgutils.alloca_once_value(builder, arguments[0])
        for route, record in _records(bundle):
            # As words: the compiler would take an array of bytes apart, and piece each field together again.
            words = cgutils.alloca_once(builder, cgutils.intp_t, size=-(-record.size // 8))
            copy = builder.bitcast(words, context.get_value_type(record))
            _copy_record(builder, copy, builder.extract_value(arguments[0], route), record)
            builder.store(copy, cgutils.gep_inbounds(builder, address, 0, *route))
        return address

    return Reference(bundle)(bundle), build


@intrinsic
def write_back(typing: Any, copy: Any, bundle: Any) -> Any:
    """Stores the records of a working copy in the tuple that it was made from."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for route, record in _records(bundle):
            source = builder.load(cgutils.gep_inbounds(builder, arguments[0], 0, *route))
            _copy_record(builder, builder.extract_value(arguments[1], route), source, record)
        return context.get_dummy_value()

    return types.none(copy, bundle), build


@intrinsic
def overwrite(typing: Any, target: Any, source: Any) -> Any:
    """Copies a tuple into a reference, or a record into another, which an assignment would do byte by byte."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(target, Reference):
            builder.store(arguments[1], arguments[0])
        else:
            _copy_record(builder, arguments[0], arguments[1], target)
        return context.get_dummy_value()

    return types.none(target, target.target if isinstance(target, Reference) else target), build


def _records(bundle: Any) -> Iterator[tuple[list[int], Any]]:
    """Each with the indices that lead to it."""
    for index, field in enumerate(bundle):
        if isinstance(field, types.Record):
            yield [index], field
        elif isinstance(field, types.BaseNamedTuple):
            yield from (([index, *route], record) for route, record in _records(field))


def _copy_record(builder: Any, target: Any, source: Any, record: Any) -> None:
    cgutils.raw_memcpy(builder, target, source, cgutils.intp_t(1), record.size)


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
    place = cgutils.gep_inbounds(builder, address, 0, index)
    if isinstance(kind.target[index], types.BaseNamedTuple):
        return place
    return imputils.impl_ret_borrowed(context, builder, kind.target[index], builder.load(place))
