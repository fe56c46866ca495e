"""What a fast loop must tell the compiler, and plain numba has no words for.

Each function here states its meaning in Python. Its namesake in `internals` takes its place where numba allows.
"""

from typing import Any, TypeVar, cast

from queuemodel.jit.kernels import INTRINSICS, F, step

T = TypeVar("T")


def _tuned(plain: F) -> F:
    if (intrinsic := INTRINSICS.get(plain.__name__)) is None:
        return step(plain)
    intrinsic.compiled_with = "internals"
    return cast(F, intrinsic)


@_tuned
def either(condition: bool, if_true: T, if_false: T) -> T:
    """Without a branch, for a condition that is as good as random."""
    return if_true if condition else if_false


@_tuned
def expect_short_loops() -> None:
    """Keeps this kernel's loops from being unrolled or vectorised, which only slows those that mostly run once."""


@_tuned
def reference(bundle: T) -> T:
    """A named tuple that steps get by its address. It lives only as long as the call that made it."""
    return bundle


@_tuned
def working_copy(bundle: T) -> T:
    """A reference with copies of all the tuple's records. No array can overlap those, so they stay in registers."""
    return bundle


@_tuned
def write_back(copy: T, bundle: T) -> None:
    """Stores the records of a working copy in the tuple that it was made from."""


@_tuned
def assume(target: T, constants: T) -> None:
    """Tells the compiler that the tuple behind this reference has these values."""


@_tuned
def overwrite(target: Any, source: Any) -> None:
    """Copies a record into another, which an assignment would do byte by byte."""
    for name in target.dtype.names:
        target[name] = source[name]
