import subprocess
import sys

from numba.core import caching

from queuemodel.jit.kernels import kernel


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


def result_and_hits(folder, callee=CALLEE):
    (folder / "callee.py").write_text(callee)
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(CALLER)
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
