"""Run the benchmarks, and write their tables and plots into the docs.

Run nothing else on the machine meanwhile.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np
import trio

from bench import (
    fixed_sets,
    fleet,
    headline,
    holds,
    latency,
    novelty,
    optima,
    outliers_and_fixed,
    overheads,
    plots,
    quality,
    rerunning,
    samples,
    scaling,
    settling,
    slowest,
    tenants,
)
from bench.report import fill

DOCS = Path(__file__).parent.parent / "docs"
PAGE = "explanation/benchmarks.md"
# These sections stand in a tutorial instead.
TUTORIALS = {
    "select": "tutorials/samples.md",
    "bootstrap": "tutorials/samples.md",
    "certify": "tutorials/fleets.md",
}


def machine():
    return (
        f"Measured on {os.cpu_count()} cores of an {platform.machine()} processor "
        f"({llvmlite.binding.get_host_cpu_name()}) under {platform.system()}, with Python "
        f"{platform.python_version()}, NumPy {np.__version__}, numba {numba.__version__} "
        f"and trio {trio.__version__}."
    )


def _output_of(module, quick, *flags):
    """These start servers and clusters, so each has a process to itself."""
    command = [sys.executable, "-m", f"bench.{module}", *flags, *["--quick"] * quick]
    return subprocess.check_output(command, cwd=DOCS.parent, encoding="utf-8").strip()


def sections(args, docs):
    """What makes each section's text, by the name of its place in the docs."""
    runs, quick = latency.Runs(args.quick), args.quick

    def plot():
        plots.draw(runs, docs / "images" / "latency.png")
        return "![Time per update, and what the slow updates did](../images/latency.png)"

    makers = {
        "machine": machine,
        "comparison": lambda: latency.comparison(runs),
        "recomputes": lambda: latency.recomputes(runs),
        "plot": plot,
        "growth": lambda: latency.growth(runs),
        "overheads": lambda: overheads.section(runs),
        "adversaries": lambda: latency.adversaries(runs),
        "slowest": lambda: slowest.streams(quick),
        "attacked": lambda: slowest.adversaries(quick),
        "holds": lambda: holds.section(quick),
        "limits": lambda: latency.limits(runs),
        "quality": lambda: quality.section(quick),
        "calls": lambda: quality.metric_calls(quick),
        "rounds": lambda: rerunning.fleet_section(quick),
        "fleet": lambda: fleet.section(quick),
        "settling": lambda: settling.section(quick),
        "outliers": lambda: outliers_and_fixed.outliers(quick),
        "fixed": lambda: outliers_and_fixed.fixed(quick),
        "samples": lambda: samples.streams(quick, args.embeddings),
        "compiled": lambda: samples.compiled_metric(quick),
        "bootstrap": lambda: fixed_sets.bootstrap(quick, args.embeddings),
        "select": lambda: fixed_sets.select(quick, args.embeddings),
        "certify": lambda: fixed_sets.certify(quick),
        "scaling": lambda: scaling.section(quick),
        "ingest": lambda: _output_of("ingest", quick),
        "server": lambda: _output_of("server", quick),
        "feeds": lambda: _output_of("feeds", quick),
        "collections": lambda: tenants.section(quick),
        "shards": lambda: _output_of("shards", quick),
        "forwarding": lambda: _output_of("shards", quick, "--forwarding"),
    }
    if args.instances:
        makers["optima"] = lambda: optima.section(args.instances, quick)
    if args.events:
        makers["novelty"] = lambda: novelty.section(args.events)
    return makers


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes; leaves the docs alone")
    parser.add_argument("--only", nargs="+", metavar="SECTION", help="run just these sections")
    parser.add_argument(
        "--instances", type=Path, metavar="FOLDER", help="TSPLIB and pmed files, with optima.csv"
    )
    parser.add_argument(
        "--embeddings", type=Path, metavar="FILE.npy", help="what `python -m bench.embed` writes"
    )
    parser.add_argument("--events", type=Path, metavar="FILE.csv", help="the USGS's all_month.csv")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        docs = Path(shutil.copytree(DOCS, Path(scratch, "docs"))) if args.quick else DOCS
        known = sections(args, docs)
        if unknown := set(args.only or ()) - set(known):
            parser.error(f"no section is named {min(unknown)!r}; choose from {', '.join(known)}")
        for name in args.only or known:
            text = known[name]()
            fill(docs / TUTORIALS.get(name, PAGE), name, text)
            print(f"## {name}\n\n{text}\n", flush=True)
    if not args.quick:
        headline.main()


if __name__ == "__main__":
    main()
