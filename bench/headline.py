"""Copy the headline figures from the benchmarks page into the README.

python -m bench.headline
"""

from pathlib import Path

from bench.report import fill, read_table, seconds_in, table

ROOT = Path(__file__).parent.parent
_POINTS = {"uniform": "in the plane", "mixture, 384-D": "in 384 dimensions"}


def headline(page):
    rows = []
    for points, where in _POINTS.items():
        ours, _, on_change, _ = (
            row for row in read_table(page, "comparison") if row["Points"] == points
        )
        motions = [
            row["Maximum"]
            for row in read_table(page, "growth")
            if (row["Points"], row["n"]) == (points, ours["n"])
        ]
        times = ours["Mean"], max(motions, key=seconds_in), on_change["Mean"], on_change["Maximum"]
        rows.append([f"{ours['n']} {where}", *times])
    heads = ["Mean update", "Slowest update", "Farthest-first: mean", "Its slowest"]
    (shuffled,) = (
        row
        for row in read_table(page, "quality")
        if (row["Order"], row["Method"]) == ("shuffled", "**kcactors**")
    )
    radius, swaps = float(shuffled["Mean radius"]), float(shuffled["Swaps per 1,000"])
    return (
        f"{table(['Points', *heads], rows)}\n\nOn the world's towns in random order, the radius is "
        f"{1 - radius:.0%} smaller on average than farthest-first's.\n"
        f"A center changes once in about "
        f"{round(1000 / swaps, -2):,.0f} updates."
    )


def main():
    page = (ROOT / "docs" / "explanation" / "benchmarks.md").read_text("utf-8")
    fill(ROOT / "README.md", "headline", headline(page))


if __name__ == "__main__":
    main()
