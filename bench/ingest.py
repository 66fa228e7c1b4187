"""The memory of `kcactors run` by a file's length, and what share of its time is reading.

    python -m bench.ingest [--quick]

Each run is a fresh process. Start-up, measured on a file of ten rows, is taken off its time.
"""

import argparse
import datetime as dt
import gzip
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from kcactors.ingest.options import ReadOptions
from kcactors.ingest.reader import SourceReader

K = 50
NAMED = {"columns": ("x", "y"), "id": "id"}
# The label, the file's name, and how it is read.
CASES = [
    ("CSV", "points.csv", NAMED),
    ("CSV, gzip", "points.csv.gz", NAMED),
    ("CSV, sorted by time", "points.csv", NAMED | {"time": ("time",)}),
    ("NDJSON", "points.ndjson", NAMED),
    (".npy", "points.npy", {}),
    ("Parquet", "points.parquet", NAMED),
]


def write_file(path: Path, rows: int) -> None:
    """Points in 200 blobs, one a second, in shuffled order of time."""
    rng = np.random.default_rng(0)
    blobs = rng.uniform(0, 100, (200, 2))
    points = (blobs[rng.integers(200, size=rows)] + rng.normal(size=(rows, 2))).round(6)
    start = dt.datetime(2024, 1, 1)
    records = (
        {"id": f"p{row}", "time": (start + dt.timedelta(seconds=age)).isoformat(), "x": x, "y": y}
        for row, (age, (x, y)) in enumerate(
            zip(rng.permutation(rows).tolist(), points.tolist(), strict=True)
        )
    )
    if path.suffix == ".npy":
        np.save(path, points)
    elif path.suffix == ".parquet":
        import pyarrow.parquet

        table = pyarrow.Table.from_pylist(list(records))
        pyarrow.parquet.write_table(table, path, row_group_size=100_000)
    elif path.suffix == ".ndjson":
        with open(path, "w") as file:
            file.writelines(json.dumps(record) + "\n" for record in records)
    else:
        with (gzip.open if path.suffix == ".gz" else open)(path, "wt") as file:
            file.write("id,time,x,y\n")
            file.writelines(",".join(map(str, record.values())) + "\n" for record in records)


def time_reading(path: Path, options: dict) -> float:
    started = time.perf_counter()
    for _ in SourceReader([str(path)], ReadOptions(**options), lambda note: None).batches():
        pass
    return time.perf_counter() - started


def measure_run(path: Path, options: dict, window: int) -> tuple[float, int]:
    """The seconds and the peak resident bytes of one `kcactors run`."""
    flags = ["-k", str(K), "--seed", "0", "--json"]
    flags += ["--max-age" if "time" in options else "--window", str(window)]
    for name, value in options.items():
        flags += [f"--{name}", value if isinstance(value, str) else ",".join(value)]
    command = [sys.executable, "-m", "kcactors", "run", str(path), *flags]
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        # Sampled, because a child's ru_maxrss starts from its parent's.
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        if process.returncode:
            sys.exit(process.stderr.read().decode())
    return time.perf_counter() - started, peak


def measure_case(path: Path, options: dict, rows: int, window: int) -> list[str]:
    write_file(path, 10)
    time_reading(path, options)  # Imports the format's library.
    start_up = min(measure_run(path, options, window)[0] for _ in range(3))
    runs = []
    for length in (rows, 10 * rows):
        write_file(path, length)
        seconds, peak = measure_run(path, options, window)
        runs.append((seconds - start_up, peak / 1e6))
    (_, short_memory), (long, long_memory) = runs
    reading = time_reading(path, options)
    per_row = 1e6 / (10 * rows)
    return [
        f"{short_memory:.0f} MB → {long_memory:.0f} MB",
        f"{reading * per_row:.2f} µs",
        f"{(long - reading) * per_row:.2f} µs",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small files, to check that it runs")
    rows = 5_000 if parser.parse_args().quick else 100_000
    window = rows // 10
    heads = f"Peak memory, {rows:,} → {10 * rows:,} rows | Reading a row | Clustering a row"
    print(f"| Source | {heads} |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for label, name, options in CASES:
            cells = measure_case(Path(folder) / name, options, rows, window)
            print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
