"""Sharing runs among threads or a cluster's workers, and saving them as they finish."""

import itertools
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet._support.files import replacing
from patchnet.dynamics.stochastic.tally import Job, Tally, tally_of
from patchnet.errors import counted, notify
from patchnet.parallel import pool
from patchnet.parallel.journal import Journal

FORMAT = 1
JOURNAL = "runs.jsonl"
_CELLS_IN_A_BLOCK = 4e7
"""In this process a block is a second or so of work, so that progress shows and Ctrl-C is heard."""
_BLOCKS, _BLOCKS_ON_A_CLUSTER = 32, 256
Result = TypeVar("Result")


class Folder(NamedTuple):
    path: Path
    fingerprint: str


def in_threads(
    function: Callable[[range], Result], blocks: Iterable[range], threads: int
) -> Generator[tuple[range, Result], None, None]:
    """In order, with few results waiting at any time."""
    if threads == 1:
        yield from ((block, function(block)) for block in blocks)
        return
    executor, blocks = ThreadPoolExecutor(threads), iter(blocks)
    try:
        waiting = deque((block, executor.submit(function, block)) for block in itertools.islice(blocks, threads + 1))
        while waiting:
            block, future = waiting.popleft()
            result = future.result()
            waiting.extend((each, executor.submit(function, each)) for each in itertools.islice(blocks, 1))
            yield block, result
    finally:
        executor.shutdown(cancel_futures=True)


def gather(job: Job, threads: int, client: pool.Cluster, folder: Folder | None, progress: bool) -> Tally:
    whole, done = job.empty(job.runs), np.zeros(job.runs, bool)
    with ExitStack() as stack:
        if folder is not None:
            header = {"format": FORMAT, "fingerprint": folder.fingerprint, "seed": job.seed, "runs": job.runs}
            other = "an ensemble of another model, seed or number of runs"
            journal = stack.enter_context(closing(Journal(folder.path / JOURNAL, header, other)))
            for record in journal.records:
                _restore(folder.path, range(record["first"], record["end"]), whole, done)
            if done.any():
                notify(f"resuming: {done.sum():,} of {counted(job.runs, 'run')} were already done")
        length = -(-job.runs // (max(_BLOCKS, 4 * threads) if client is None else _BLOCKS_ON_A_CLUSTER))
        if client is None and folder is None:
            few = max(int(_CELLS_IN_A_BLOCK / np.prod(job.shape)), 1)
            length = min(max(length, min(-(-job.runs // (2 * threads)), 8)), few)
        blocks = _blocks(done, length)
        if client is None:
            results = in_threads(partial(tally_of, job), blocks, threads)
        else:
            results = pool.run(tally_of, job, blocks, client=client)
        report = stack.enter_context(display.progress("running", progress))
        for block, part in stack.enter_context(closing(results)):
            whole.put(block, part)
            done[block.start : block.stop] = True
            if folder is not None:
                with replacing(_file(folder.path, block)) as scratch:
                    np.savez_compressed(scratch, **part._asdict())
                journal.add({"first": block.start, "end": block.stop})
            report(float(done.mean()))
    return whole


def _blocks(done: Array, length: int) -> list[range]:
    gaps = np.flatnonzero(np.diff(np.r_[True, done, True])).reshape(-1, 2).tolist()
    return [range(first, min(first + length, end)) for start, end in gaps for first in range(start, end, length)]


def _file(folder: Path, block: range) -> Path:
    return folder / f"runs-{block.start}-{block.stop - 1}.npz"


def _restore(folder: Path, block: range, whole: Tally, done: Array) -> None:
    """A block whose file is lost or damaged is simply run again."""
    if done[block.start : block.stop].any():
        return
    try:
        with _file(folder, block).open("rb") as file, np.load(file) as stored:
            part = Tally(*(stored[name] for name in Tally._fields))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return
    whole.put(block, part)
    done[block.start : block.stop] = True
