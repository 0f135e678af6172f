"""The cost of one evaluation, and memory, as the network grows. On one thread."""

import tracemalloc

import patchnet as pn
from benchmarks.workload import heading, patches, row, timed
from patchnet.dynamics.deterministic import prepared


def main():
    heading("patches", "ns for each edge and evaluation", "matrices, MB", "peak memory beyond the output, MB")
    for size in (3000, 30_000, 100_000, 300_000):
        work = patches(size)
        model = work.model()

        def run(days, model=model, work=work):
            return pn.simulate(model, work.initial, times=[days], keep="I", threads=1, progress=False)

        (short, short_time), (long, long_time) = timed(lambda: run(1), 2), timed(lambda: run(30), 2)
        each = (long_time - short_time) / (long.work.evaluations - short.work.evaluations)
        prepared.forget(model.network)
        tracemalloc.start()
        run(1)
        peak = tracemalloc.get_traced_memory()[1] - 8 * size
        tracemalloc.stop()
        row(f"{size:,}", 1e9 * each / (30 * size), 12e-6 * (work.beta.nnz + work.alpha.nnz), peak / 1e6)
