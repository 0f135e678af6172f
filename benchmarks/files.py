"""Reading a large file, age x county, and the counties' report."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import patchnet as pn
from benchmarks.workload import DAYS, MORTALITY, REAL, RECOVERY, WANING, counties, heading, row, timed, with_peak_memory

SCRUB = """async () => {
    const slider = document.getElementById("time"), began = performance.now();
    for (let at = 0; at < 200; at++) {
        slider.value = at;
        slider.dispatchEvent(new Event("input"));
        await new Promise(requestAnimationFrame);
    }
    return (performance.now() - began) / 200;
}"""


def outbreak(network, seed, **options):
    model = pn.models.sirs(network, recovery=RECOVERY, waning=WANING, mortality=MORTALITY, r0=2)
    return pn.simulate(model, {"I": {seed: 10}}, DAYS, progress=False, **options)


def by_age():
    ages = pn.layers.contacts(pn.datasets.contacts("United States"), ["home", "school", "work", "community"])
    places = pn.layers.commuting(counties(), "FLOW", scale=0.5)
    run, time = timed(lambda: outbreak(pn.layers.stratify(places, ages), "53033|30-34"))
    return len(run.network), time


def main():
    heading("task", "s", "result")
    with tempfile.TemporaryDirectory() as folder:
        rng, path = np.random.default_rng(0), Path(folder, "flows.csv")
        ends = {
            name: np.char.zfill(rng.integers(0, 30_000, 10**6).astype(str), 5) for name in ("origin", "destination")
        }
        pd.DataFrame(ends | {"flow": rng.lognormal(3, 1, 10**6).round(2)}).to_csv(path, index=False)
        network, time = timed(lambda: pn.read_network(path))
        row("reading 1,000,000 CSV rows", time, f"{len(network):,} groups")
        header, _, body = path.read_bytes().partition(b"\n")
        path.write_bytes(header + b"\n" + body * 10)
        network, time = timed(lambda: pn.read_network(path), 0)
        row("reading those rows ten times over", time, f"{len(network):,} groups")
        if not REAL.is_dir():
            return

        row("counties x 16 ages: building, scaling to R0 and a year", *with_peak_memory(by_age))
        run, page = outbreak(pn.layers.commuting(counties(), "FLOW", scale=0.5), "53033"), Path(folder, "report.html")
        time = timed(lambda: pn.write_report(run, page), 0)[1]
        row("report on 3,142 counties x 365 days, analysis included", time, f"{page.stat().st_size / 1e6:.1f} MB")
        if browser := shutil.which("chromium"):
            from playwright.sync_api import sync_playwright

            with sync_playwright() as driver:
                tab = driver.chromium.launch(
                    executable_path=browser,
                    args=["--disable-background-networking", "--disable-component-update", "--disable-sync"],
                ).new_page()
                time = timed(lambda: (tab.goto(page.as_uri()), tab.wait_for_selector("body[data-ready]")), 0)[1]
                row(
                    "opening it in headless Chromium", time, f"{tab.evaluate(SCRUB):.0f} ms for each move of the slider"
                )
