import gc
import subprocess
import sys

import pytest
from numba.core import caching

from queuemodel.jit.kernels import kernel, step, view
from queuemodel.jit.notice import on_compiling
from queuemodel.jit.records import Record


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert kernel(lambda x: x + 1)(1) == 2


CALLER = """
import callee
from callee import STEP, doubled
from queuemodel.jit.kernels import kernel

@kernel
def total(x):
    return doubled(x) + STEP + callee.BASE

print(total(1), sum(total.stats.cache_hits.values()))
"""
CALLEE = """
from queuemodel.jit.kernels import kernel

STEP, BASE = 10, 100

@kernel
def doubled(x):
    return 2 * x
"""


def result_and_hits(folder, callee=CALLEE, caller=CALLER):
    (folder / "callee.py").write_text(callee)
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(caller)
    done = subprocess.run([sys.executable, "-B", "-c", "import caller"], cwd=folder, capture_output=True)
    assert done.stderr == b""
    return tuple(map(int, done.stdout.split()))


def test_a_change_in_another_file_is_noticed(tmp_path):
    assert [result_and_hits(tmp_path), result_and_hits(tmp_path)] == [(112, 0), (112, 1)]
    assert result_and_hits(tmp_path, CALLEE.replace("2 * x", "3 * x")) == (113, 0)
    assert result_and_hits(tmp_path, CALLEE.replace("10, 100", "20, 100")) == (122, 0)
    assert result_and_hits(tmp_path, CALLEE.replace("10, 100", "20, 200")) == (222, 0)
    assert len(list(tmp_path.glob("__pycache__/total-*"))) == 1


def test_a_damaged_or_unwritable_cache_is_passed_over(tmp_path):
    result_and_hits(tmp_path)
    first, second = sorted(tmp_path.glob("__pycache__/*.nbc"))
    first.unlink()
    first.mkdir()  # it can be neither read nor replaced, even by root
    content = bytearray(second.read_bytes())
    content[len(content) // 4] ^= 1
    second.write_bytes(content)
    assert [result_and_hits(tmp_path), result_and_hits(tmp_path)] == [(112, 0), (112, 1)]
    assert not list(tmp_path.glob("__pycache__/*.draft"))


METHOD_CALLER = """
from typing import Protocol
from callee import Scale
from queuemodel.jit.kernels import interface, kernel
from queuemodel.jit.intrinsics import reference

@interface
class Scaling(Protocol):
    def scaled(self, x): ...

def variant(offset):
    return kernel(lambda scale, x: reference(scale).scaled(x) + offset)

variants = variant(10), variant(100)
print(sum(each(Scale(2), 1) for each in variants), sum(sum(each.stats.cache_hits.values()) for each in variants))
"""
METHOD = """
from typing import NamedTuple

class Scale(NamedTuple):
    factor: int

    def scaled(self, x):
        return self.factor * x
"""


def test_variants_are_cached_side_by_side_and_a_changed_method_is_noticed(tmp_path):
    assert [result_and_hits(tmp_path, METHOD, METHOD_CALLER) for _ in range(2)] == [(114, 0), (114, 2)]
    assert result_and_hits(tmp_path, METHOD.replace("* x", "* x + 1")) == (116, 0)


class Count(Record):
    value: int


def first_of(rows):
    return rows[0]


def test_a_view_reaches_the_record_itself_and_a_step_may_not_return_one(monkeypatch):
    monkeypatch.setattr("queuemodel.jit.internals.cache.KernelCache.load_overload", lambda *_: None)
    monkeypatch.setattr("queuemodel.jit.internals.cache.KernelCache.save_overload", lambda *_: None)

    def counted(first):
        @kernel
        def count(rows):
            first(rows).value += 1

        rows = Count.zeros(1)
        count(rows)
        return rows[0].value

    heard = []
    with on_compiling(heard.append):
        assert counted(view(first_of)) == 1
    with pytest.raises(TypeError, match="Make it a view"):
        counted(step(first_of))
    assert len(heard) == 1
    assert gc.isenabled()


VARIANTS = """
import sys
from queuemodel.jit.kernels import kernel

def variant(offset):
    return kernel(lambda x: x + offset)

print(*(variant(int(offset))(1) for offset in sys.argv[1:]))
"""


def test_variants_that_different_processes_compiled_do_not_stand_in_for_each_other(tmp_path):
    (tmp_path / "variants.py").write_text(VARIANTS)

    def results(*offsets):
        return subprocess.run(
            [sys.executable, "variants.py", *offsets], cwd=tmp_path, capture_output=True
        ).stdout.split()

    assert [results("10"), results("20")] == [[b"11"], [b"21"]]
    assert results("10", "20", "30", "10") == [b"11", b"21", b"31", b"11"]
