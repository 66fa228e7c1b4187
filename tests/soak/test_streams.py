"""Long, seeded, hostile streams, with every promise checked. Run them with `tox -e soak`.

SOAK_UPDATES is the total number of updates (10,000,000).
SOAK_SEED is the seed of each stream's first episode (0). A failure names its episode's seed.
"""

import itertools
import math
import os

import pytest
from numba.core import config

from tests.soak.episode import Episode, Figures
from tests.soak.replay import replay
from tests.soak.streams import ADAPTIVE, STREAMS

UPDATES = int(os.environ.get("SOAK_UPDATES", "10_000_000"))
FIRST_SEED = int(os.environ.get("SOAK_SEED", "0"))
# An adversary cannot batch its updates, so each takes longer, and it gets fewer.
WEIGHTS = {stream: 1 if stream in ADAPTIVE else 8 for stream in STREAMS}
EPISODES_PER_REPLAY = 5


@pytest.mark.filterwarnings("ignore::kcactors.BudgetWarning")
@pytest.mark.parametrize("stream", STREAMS)
def test_every_promise_holds(stream, record_property):
    assert config.BOUNDSCHECK, "set NUMBA_BOUNDSCHECK=1, as `tox -e soak` does"
    share, figures = math.ceil(UPDATES * WEIGHTS[stream] / sum(WEIGHTS.values())), Figures()
    for seed in itertools.count(FIRST_SEED):
        if figures.counts["updates"] >= share:
            break
        # The limit does not depend on earlier episodes, so SOAK_SEED can repeat any one of them.
        episode = Episode(stream, seed, math.ceil(share / 2), figures)
        try:
            episode.run()
            if seed % EPISODES_PER_REPLAY == 0:
                replay(episode)
        except Exception as error:
            error.add_note(
                f"at update {episode.updates} with {episode.options}; "
                f"to repeat it, set SOAK_UPDATES={UPDATES} SOAK_SEED={seed} and pass -k {stream}"
            )
            raise
    record_property("stream_counts", dict(figures.counts))
    record_property("stream_worst", dict(figures.worst))
