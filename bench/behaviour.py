"""Checks that today's code gives the receipts and centers that an earlier commit gave.

python -m bench.behaviour COMMIT

Run it after a change that should alter no result. Results may differ between processors, so both
sides run here, and nothing is stored.
"""

import argparse
import tempfile

from bench import behaviour_worker
from bench.checkouts import ROOT, start_worker, unpack


def differences(commit):
    """Yield a line for each stream that differs, with the first record at which it does."""
    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, folder)
        with (
            start_worker(folder, behaviour_worker) as then,
            start_worker(ROOT, behaviour_worker) as now,
        ):
            differing = set()
            for old, new in zip(then.stdout, now.stdout, strict=True):
                stream = old.partition("\t")[0]
                if old != new and stream not in differing:
                    differing.add(stream)
                    yield f"- {old}+ {new}"
        if then.returncode or now.returncode:
            yield "a worker failed"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    found = "\n".join(differences(parser.parse_args().commit))
    if found:
        raise SystemExit(found)
    print("every stream gave the same records")
