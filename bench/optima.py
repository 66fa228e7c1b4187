"""Radii against published optima: TSPLIB point sets and OR-Library graphs.

The folder holds optima.csv (instance, file, n, k, radius) and the files that it names.
"""

import argparse
import csv
import functools
from pathlib import Path

import attrs
import numpy as np
from scipy.sparse.csgraph import shortest_path

import kcactors
from bench.report import table


@attrs.frozen
class Instance:
    file: Path
    k: int
    radius: float

    @property
    def is_graph(self):
        return self.file.suffix != ".tsp"

    @property
    def rounding(self):
        """How far the true radius may lie above the published one."""
        return 0 if self.is_graph else 0.5 if self.file.name.startswith("pr") else 0.01

    def solve(self, one_by_one=False):
        points, metric = (_read_graph if self.is_graph else _read_tsp)(self.file)
        model = kcactors.KCenter(self.k, metric=metric, seed=0)
        (model.insert_many if one_by_one else model.bootstrap)(range(len(points)), points)
        return model


def instances(folder):
    with (folder / "optima.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return [Instance(folder / row["file"], int(row["k"]), float(row["radius"])) for row in rows]


@functools.cache
def _read_tsp(path):
    body = path.read_text().split("NODE_COORD_SECTION")[1].split("EOF")[0]
    return np.array(body.split(), float).reshape(-1, 3)[:, 1:], "euclidean"


@functools.lru_cache(1)
def _read_graph(path):
    (n, _, _), *edges = np.array(path.read_text().split(), int).reshape(-1, 3)
    lengths = np.zeros((n, n))
    for u, v, length in edges:  # Of repeated edges, the last counts.
        lengths[u - 1, v - 1] = lengths[v - 1, u - 1] = length
    matrix = shortest_path(lengths, directed=False).tolist()
    return list(range(n)), lambda u, v: matrix[u][v]


def section(folder, quick=False):
    groups = {}
    for instance in instances(folder)[:: 40 if quick else 1]:
        for way in ("bootstrap", "point by point"):
            model = instance.solve(one_by_one=way != "bootstrap")
            kind = "graphs" if instance.is_graph else "TSPLIB"
            bound = model.certify(0.1 if quick else 1).lower_bound
            groups.setdefault((kind, way), []).append(
                np.array([model.audit(), bound]) / instance.radius
            )
    rows = []
    for key, ratios in sorted(groups.items()):
        radius, lower = np.array(ratios).T
        figures = radius.mean(), radius.max(), lower.mean(), lower.max()
        rows.append([*key, len(radius), *(f"{x:.3f}" for x in figures)])
    heads = ["Set", "Filled by", "Count", "Mean radius", "Worst radius"]
    return table([*heads, "Mean lower bound", "Highest lower bound"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print(section(parser.parse_args().folder))
