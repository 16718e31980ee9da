import os
import shutil
import subprocess
import sys

import numba
import pytest
from support import ROOT

SCRIPT = """
import numpy as np
from sailmodels.families.concordance import concordance
concordance(np.array([1, 2]), np.ones(2), np.array([False, True]), np.zeros(3))
print(sum(concordance.stats.cache_hits.values()), concordance.stats.cache_path)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sets the XDG cache folder")
@pytest.mark.parametrize("writable", ["home", "temporary"])
def test_code_is_cached_though_the_install_folder_cannot_be_written(tmp_path, writable):
    shutil.copytree(ROOT / "sailmodels", tmp_path / "sailmodels", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder is needed stops even root, whom permissions do not.
    (tmp_path / "sailmodels/families/__pycache__").touch()
    (tmp_path / "temporary").mkdir()
    (tmp_path / "home").mkdir() if writable == "home" else (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, text=True)
        for _ in range(2)
    )
    assert first.startswith("0 ") and second.startswith(f"1 {tmp_path / writable}")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_again(tmp_path, suffix):
    def run():
        return subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        )

    run()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert run().startswith(b"0 ") and run().startswith(b"1 ")


TOGETHER = """
import numpy as np
from sailmodels.compiled.addresses import signature_of
from sailmodels.compiled.together import compile_together
from sailmodels.families.concordance import concordance
from sailmodels.formula.pieces import by_pieces
arguments, x = (np.array([1, 2]), np.ones(2), np.array([False, True]), np.zeros(3)), np.ones(2)
pieces = signature_of(x, x, 1, np.eye(2), np.ones((2, 2, 2)), np.eye(2))
compile_together({by_pieces: pieces, concordance: signature_of(*arguments)})
concordance(*arguments)
print(sum(concordance.stats.cache_hits.values()), len(by_pieces.overloads))
"""


@pytest.mark.skipif(numba.config.NUMBA_DEFAULT_NUM_THREADS < 2, reason="a helper needs a core")
def test_a_helper_compiles_into_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", TOGETHER], env=environment, text=True) == "1 1\n"


def test_other_numba_code_still_compiles():
    from numba.experimental import jitclass

    @jitclass
    class Counter:
        total: float

        def __init__(self):
            self.total = 1.5

    assert Counter().total == 1.5
