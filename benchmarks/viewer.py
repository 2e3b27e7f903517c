"""How soon the viewer shows a long raw line, and then the next ping, in a real browser.

It needs Chromium, and the extras `view` and `benchmark`.
"""

import argparse
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.finding_speed import DISTINCT_FANS, LONG, PING_BYTES, write_line
from benchmarks.measure import ROOT, command_cost, machine, table
from datasets.trials.surveys import Survey

# From the key to the frame after that in which the ping is drawn.
_STEP = """() => new Promise((done) => {
  const start = performance.now();
  const fan = document.getElementById("fan");
  const row = Number(fan.dataset.row) + 1;
  const watcher = new MutationObserver(() => {
    if (Number(fan.dataset.row) !== row) return;
    watcher.disconnect();
    requestAnimationFrame(() => setTimeout(() => done((performance.now() - start) / 1000)));
  });
  watcher.observe(fan, { attributes: true });
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight", bubbles: true }));
})"""


def _viewed(page, source: Path, steps: int) -> tuple[str, ...]:
    """The browser is open already, as a user's is."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "imaging", "view", source]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as viewer:
        try:
            page.goto(viewer.stdout.readline().strip())
            page.wait_for_selector(".plot .hm", timeout=300_000)
            first_s = time.perf_counter() - start
            page.wait_for_selector("#fan[data-row]", timeout=300_000)
            fan_s = time.perf_counter() - start
            page.wait_for_selector("#plan[data-row]")
            page.wait_for_function(
                "() => !document.querySelector('#panes').innerText.includes('…')"
            )
            whole_s = time.perf_counter() - start
            steps_s = []
            for _ in range(steps):
                page.wait_for_timeout(250)
                steps_s.append(page.evaluate(_STEP))
            memory_gb = psutil.Process(viewer.pid).memory_info().rss / 1e9
        finally:
            viewer.send_signal(signal.SIGINT)
    usual_s, slow_s = np.percentile(steps_s, [50, 90])
    times = (f"{own:.1f} s" for own in (first_s, fan_s, whole_s))
    return *times, f"{usual_s:.3f} s ({slow_s:.3f})", f"{memory_gb:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=30)
    parser.add_argument("--folder", type=Path, help="keep the line, its search and store here")
    arguments = parser.parse_args()
    from playwright.sync_api import sync_playwright

    print(machine())
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        folder = arguments.folder or Path(scratch)
        line, found, store = (folder / name for name in ("line.all", "found", "line.zarr"))
        if not line.exists():
            fans = list(Survey(pings=DISTINCT_FANS, **LONG).fans())
            write_line(line, round(arguments.gigabytes * 1e9 / PING_BYTES), fans)
        search_s = command_cost("find", line, "-o", found).seconds
        print(
            f"A line of {line.stat().st_size / 1e9:.2f} GB, which find took {search_s:.0f} s over."
        )
        command_cost("import", line, "-o", store)
        sources = {"its search": found, "its store": store, "the raw file": line}
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        rows = []
        for name, source in [*sources.items()] * arguments.rounds:
            page = browser.new_page(viewport={"width": 1500, "height": 900})
            rows.append((name, *_viewed(page, source, arguments.steps)))
            page.close()
    titles = "first picture", "first ping", "every pane", "next ping (90th percentile)", "memory"
    table(("opened on", *titles), *sorted(rows, key=lambda row: row[0]))


if __name__ == "__main__":
    main()
