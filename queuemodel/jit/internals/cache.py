"""Keeps compiled kernels on disk, under a name that changes with anything that was compiled into them.

numba's own cache looks only at the file that holds a function. It misses a change to a kernel or a constant that
comes from another file, and it trusts a damaged entry.
"""

import hashlib
import os
import pickle
import secrets
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from queuemodel.jit.fingerprint import digest, fingerprint, variant_of, with_field_names
from queuemodel.jit.notice import UNCACHED, if_numba_allows

CHECKSUM_BYTES = 32
COMPILER = f"{sys.version} numba {numba.__version__} numpy {np.__version__}"


class KernelCache(FunctionCache):
    """One file for each signature and each set of enclosed constants.

    Whatever is wrong with a file or its folder, the kernel is compiled instead.
    """

    def __init__(self, dispatcher: Any) -> None:
        """It takes the place of the dispatcher's own cache. Raises RuntimeError if no folder can be written."""
        super().__init__(dispatcher.py_func)
        self.function, self.rebuild, self.reduce = dispatcher.py_func, self._impl.rebuild, self._impl.reduce
        del dispatcher._cache  # which fails if that is no longer its name
        dispatcher._cache = self

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            context.refresh()
            content = self._file(signature, context.codegen()).read_bytes()
            checksum, payload = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                return self.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with if_numba_allows(UNCACHED), suppress(OSError):
            if self._impl.check_cachable(compiled):
                _write(self._file(signature, compiled.codegen), dumps(self.reduce(compiled)))

    def is_empty(self) -> bool:
        """Whether the folder holds no kernel at all."""
        with suppress(OSError):
            return not any(Path(self.cache_path).glob("*.nbc"))
        return True

    def _file(self, signature: Any, codegen: Any) -> Path:
        function = self.function
        machine = f"{COMPILER} {codegen.magic_tuple()}"
        target = digest(f"{function.__module__} {variant_of(function)} {machine} {with_field_names(signature)}")
        name = function.__name__.strip("<>")
        return Path(self.cache_path, f"{name}-{target}.{fingerprint(function, signature)}.nbc")


def _write(file: Path, payload: bytes) -> None:
    """Also removes the kernel's earlier versions."""
    draft = file.with_name(f"{secrets.token_hex(8)}.draft")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)
    for outdated in file.parent.glob(f"{file.name.split('.')[0]}.*.nbc"):
        if outdated != file:
            outdated.unlink()
