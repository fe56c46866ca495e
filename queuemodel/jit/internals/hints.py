"""What a fast loop must tell the compiler, and plain numba has no words for."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def either(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = typing.unify_types(if_true, if_false)
    return kind(types.boolean, kind, kind), build


@intrinsic
def expect_short_loops(typing: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noimplicitfloat")

    return types.none(), build
