"""Running a scenario at many values, on this machine or on a Dask cluster."""

import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from patchnet._support import display
from patchnet._support.files import replacing, staging
from patchnet.analysis.certificate import certify
from patchnet.errors import InputError, Notice, SolverError, counted, notify
from patchnet.io.ids import spell
from patchnet.io.scenario import Scenario, read_scenario
from patchnet.io.write import write_csv
from patchnet.network.convert import number

FORMAT = 1
MAX_POINTS = 1_000_000
_NUMBERS = ("r0", "peak", "peak_time", "total_infections")
Point = dict[str, Any]
Results = Iterator[tuple[Point, Point]]


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    values: Mapping[str, Sequence[Any]],
    *,
    samples: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """One row for each point: its values, `r0`, `verdict`, `peak`, `peak_time`, `total_infections` and `error`.

    `values` maps paths in the scenario to lists, whose every combination is run; with `samples`, to (low, high)
    ranges for a Latin hypercube. A point that fails gets an `error`, and the rest go on.

    Points run in `workers` processes (by default one for each core), or on `client`: a Dask client or a scheduler's
    address. With the folder `out`, each point is saved as it finishes, and the same call resumes from there.

        sweep("flu.toml", {"model.r0": [1.5, 2, 3], "interventions.1.by": [0.25, 0.5]}, out="sweep")
    """
    scenario = scenario if isinstance(scenario, Scenario) else read_scenario(scenario)
    points = _points(values, samples, seed)
    _check_names(scenario, points[0])
    done: dict[str, Point] = {}
    with ExitStack() as stack:
        if out is not None:
            journal = stack.enter_context(closing(_Journal(Path(out), _fingerprint(scenario, list(values)))))
            done = journal.finished()
        waiting = list({_key(point): point for point in points if _key(point) not in done}.values())
        if len(waiting) < len(points) and done:
            notify(f"resuming: {len(points) - len(waiting):,} of {counted(len(points), 'point')} were already done")
        results = _locally(scenario, waiting, workers) if client is None else _on_cluster(scenario, waiting, client)
        report = stack.enter_context(display.progress("sweeping"))
        for count, (point, result) in enumerate(stack.enter_context(closing(results)), 1):  # type: ignore[type-var]
            done[_key(point)] = result
            if out is not None:
                journal.add(point, result)
            report(count / len(waiting))

    columns = [*values, "r0", "verdict", *_NUMBERS[1:], "error"]
    table = pd.DataFrame([point | done[_key(point)] for point in points]).reindex(columns=columns)
    table = table.astype(dict.fromkeys(_NUMBERS, float))
    if failed := int((table["error"] != "").sum()):
        notify(f"{counted(failed, 'point')} failed; the column `error` says why")
    if out is not None:
        with replacing(Path(out, "sweep.csv")) as path:
            write_csv(table, path)
    return table


def _points(values: Mapping[str, Sequence[Any]], samples: int | None, seed: int) -> list[Point]:
    lists = {name: np.array(each, dtype=object, ndmin=1).tolist() for name, each in values.items()}
    lists = {name: [x.item() if isinstance(x, np.generic) else x for x in each] for name, each in lists.items()}
    if not lists or not all(lists.values()):
        raise InputError('a sweep needs values, such as {"model.r0": [1, 2, 3]}')
    count = (
        np.prod([float(len(each)) for each in lists.values()]) if samples is None else number(samples, "samples", True)
    )
    if count > MAX_POINTS:
        raise InputError(f"that is {count:,.0f} points, and the limit is {MAX_POINTS:,}. Use fewer, or `samples`.")
    if samples is None:
        return [dict(zip(lists, each)) for each in itertools.product(*lists.values())]
    for name, each in lists.items():
        if len(each) != 2 or not number(each[0], name) < number(each[1], name):
            raise InputError(f"with `samples`, {name} needs a range (low, high), not {each}")
    from scipy.stats import qmc

    cube = qmc.LatinHypercube(len(lists), rng=seed).random(int(samples))
    return [dict(zip(lists, row)) for row in qmc.scale(cube, *zip(*lists.values())).tolist()]


def _check_names(scenario: Scenario, point: Point) -> None:
    """Refuse a misspelt name at once, rather than at every point."""
    trial = scenario.with_values(point)
    try:
        _ = trial.model
    except InputError as error:
        if "unknown key" in str(error):
            raise


def _key(point: Point) -> str:
    return json.dumps(point, sort_keys=True)


def _evaluate(scenario: Scenario, point: Point) -> Point:
    result: Point = {"error": ""}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            trial = scenario.with_values(point)
            certificate = certify(trial.model)
            result |= {"r0": certificate.r0, "verdict": certificate.verdict}
            if "run" in trial.data:
                keep = [*trial.model._infectious, "cumulative_infections"]
                run = trial.simulate(keep=keep, threads=1, progress=False)
                total = float(run._array("cumulative_infections")[-1].sum())
                result |= {"peak": run.peak().value, "peak_time": run.peak().time, "total_infections": total}
    except Exception as error:
        result["error"] = str(error) if isinstance(error, InputError | SolverError) else repr(error)
    return result


_held: list[Scenario] = []


def _hold(scenario: Scenario) -> None:
    _held[:] = [scenario]


def _evaluate_held(point: Point) -> Point:
    return _evaluate(_held[0], point)


def _locally(scenario: Scenario, points: list[Point], workers: int | None) -> Results:
    import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` in the user's script

    workers = min(loky.cpu_count() if workers is None else int(number(workers, "workers", True)), len(points))
    # The first point runs here, so that the kernel is compiled once and not in every process.
    for point in points if workers <= 1 else points[:1]:
        yield point, _evaluate(scenario, point)
    if workers <= 1:
        return
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(workers, initializer=_hold, initargs=(scenario,), env=threads)
    try:
        futures = {pool.submit(_evaluate_held, point): point for point in points[1:]}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor:
        raise SolverError(
            "a worker process died, perhaps out of memory. With `out`, resume with fewer `workers`."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _on_cluster(scenario: Scenario, points: list[Point], client: Any) -> Results:
    try:
        import distributed
    except ImportError:
        raise InputError("a sweep on a cluster needs Dask: pip install 'dask[distributed]'") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, timeout=20, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {client}: {error}") from None
        # As a task rather than scattered data, so that the scheduler can make it again if its workers are lost.
        shared = client.submit(_identity, scenario, pure=False)
        futures = {client.submit(_evaluate, shared, point, pure=False): point for point in points}
        stack.callback(client.cancel, list(futures))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker as error:
                result = {"error": f"it kept killing its worker: {error}"}
            yield futures[future], result


def _identity(scenario: Scenario) -> Scenario:
    return scenario


def _fingerprint(scenario: Scenario, names: list[str]) -> str:
    """Of all that a point's result depends on, besides its own values. It is part of the record's format.

    It takes the data as read, because what is built from it can differ in the last digit between machines.
    """
    described = {key: value for key, value in scenario.data.items() if key not in ("title", "time_unit", "network")}
    digest = hashlib.sha256(json.dumps([described, sorted(names)], sort_keys=True, default=str).encode())
    for network in (scenario._read, *scenario._ages.values()):
        cells = (
            pd.DataFrame(network._nodes).astype(object).map(lambda cell: getattr(cell, "wkb_hex", None) or spell(cell))
        )
        digest.update(json.dumps([list(map(str, cells.columns)), cells.reset_index().to_numpy().tolist()]).encode())
        for name, layer in network._layers.items():
            matrix = layer.weights.multiply_out().sorted_indices()
            arrays = matrix.indptr.astype("<i8"), matrix.indices.astype("<i8"), matrix.data.astype("<f8")
            digest.update(name.encode() + b"".join(array.tobytes() for array in arrays))
    return digest.hexdigest()


class _Journal:
    """`points.jsonl`: a header, then one line for each finished point."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path, header = folder / "points.jsonl", {"format": FORMAT, "fingerprint": fingerprint}
        if not self.path.exists():
            with staging(folder) as scratch:
                (scratch / self.path.name).write_text(json.dumps(header) + "\n")
        content = self.path.read_text(encoding="utf-8", errors="replace")
        self.lines = [_parsed(line) for line in content.splitlines()]
        if self.lines[:1] != [header]:
            raise InputError(
                f"{folder} holds a sweep of another scenario, other data or other names, so it cannot be resumed. "
                "Choose another folder, or delete that one."
            )
        self.file = self.path.open("a", encoding="utf-8")
        self.file.write("" if content.endswith("\n") else "\n")

    def finished(self) -> dict[str, Point]:
        """Failed points are tried again."""
        return {_key(line["point"]): line["result"] for line in self.lines[1:] if line and not line["result"]["error"]}

    def add(self, point: Point, result: Point) -> None:
        self.file.write(json.dumps({"point": point, "result": result}) + "\n")
        self.file.flush()

    def close(self) -> None:
        self.file.close()


def _parsed(line: str) -> Any:
    try:
        return json.loads(line)
    except ValueError:  # the line that was being written when the sweep was cut off
        return None
