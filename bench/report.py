"""Markdown tables, and their places on the docs' pages."""

import re


def duration(seconds):
    for unit, name in ((1, "s"), (1e-3, "ms")):
        if seconds >= unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds * 1e6:.3g} µs"


def seconds_in(text):
    """The inverse of `duration`."""
    number, unit = text.split()
    return float(number) * {"s": 1, "ms": 1e-3, "µs": 1e-6}[unit]


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def fill(page, name, text):
    """Replace what stands between `<!-- name -->` and `<!-- end name -->`."""
    marked = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end {name} -->)", re.DOTALL)
    content, found = marked.subn(lambda _: text + "\n", page.read_text(encoding="utf-8"))
    if found != 1:
        raise ValueError(f"{page} has {found} places for {name!r}; it needs one")
    page.write_text(content, encoding="utf-8")


def read_table(content, name):
    """The rows of the table in a page's place of that name, as dicts."""
    text = content.split(f"<!-- {name} -->")[1].split(f"<!-- end {name} -->")[0]
    heads, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in text.strip().splitlines()
    )
    return [dict(zip(heads, row, strict=True)) for row in rows]
