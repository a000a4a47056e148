"""Jobs that share the cache of compiled kernels."""

import importlib.util
import sys

import numba
import pytest
from numba.core import caching

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

SOURCE = """
from ase_mmm2d._runtime.jit import kernel

@kernel
def doubled(x):
    return x + x
"""


@pytest.fixture
def new_job(tmp_path, monkeypatch):
    """Gives the kernel as a new process has it: with nothing but the files."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("ase_mmm2d._runtime.jit._outlook", [])
    (tmp_path / "shared.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("cached.values", tmp_path / "shared.py")
        monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.doubled

    return load


@pytest.mark.slow
def test_code_that_landed_under_another_key_is_not_run(new_job, tmp_path):
    new_job()(1)
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    for_integers = code.read_bytes()
    index.unlink()  # the second job looked before the first had written it,
    new_job()(0.25)
    code.write_bytes(for_integers)  # and the first job's code came last
    assert new_job()(0.25) == 0.5
    assert new_job()(1) == 2
    healed = new_job()
    assert (healed(0.25), healed(1)) == (0.5, 2)
    assert sum(healed.stats.cache_hits.values()) == 2


@pytest.mark.slow
def test_a_cache_that_cannot_be_checked_is_not_used(new_job, tmp_path, monkeypatch):
    monkeypatch.delattr(caching.IndexDataCacheFile, "flush")
    assert new_job()(0.25) == 0.5
    assert not [*tmp_path.rglob("*.nbc")]
