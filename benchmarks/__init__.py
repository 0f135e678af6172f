"""Speed and memory. Run `make bench`, or `python -m benchmarks PART ...`; docs/performance.md has the results."""

import os

# Before numpy loads: BLAS threads slow scipy's solvers down, which would flatter patchnet.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"), MPLBACKEND="agg")
