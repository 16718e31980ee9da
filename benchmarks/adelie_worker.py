"""Runs adelie on a saved problem. speed.py starts it in a virtual environment of its own, since it needs NumPy 1."""

import os
import re
import sys
import time
from pathlib import Path

import adelie
import numpy as np

problem = np.load(sys.argv[1])
x, family, y = np.asfortranarray(problem["x"]), str(problem["family"]), problem["y"]
threads = int(os.environ["OMP_NUM_THREADS"])
if x.dtype == np.int8:  # Its own format for genotypes. Writing that file is not timed.
    file = adelie.io.snp_unphased(sys.argv[1] + ".snpdat")
    file.write(x, n_threads=threads)
    x = adelie.matrix.snp_unphased(file, n_threads=threads)
outcome = adelie.glm.cox(np.zeros(len(y)), problem["time"], y) if family == "cox" else getattr(adelie.glm, family)(y)
options = {
    "groups": problem["starts"],
    "penalty": np.full(len(problem["starts"]), 0.5),
    "lmda_path": problem["lambdas"],
}
for _ in sys.stdin:
    start = time.perf_counter()
    state = adelie.grpnet(
        x, outcome, **options, intercept=family != "cox", early_exit=False, n_threads=threads, progress_bar=False
    )
    seconds = time.perf_counter() - start
    np.savez(sys.argv[2], slopes=state.betas.toarray(), intercepts=state.intercepts)
    print(seconds, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024, flush=True)
