import dask
import pytest
from distributed import Client, LocalCluster

from tests.dask.clusters import WORKERS


@pytest.fixture(scope="session")
def cluster():
    # This long after a loss, Dask retires the nanny if its worker is down, even from a later kill.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with (
        patience,
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard the scheduler serves HTTP.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
    ):
        yield cluster


@pytest.fixture(scope="session")
def shared_client(cluster):
    """Not the default client, so that nothing can lean on there being one."""
    with Client(cluster, set_as_default=False, direct_to_workers=True) as client:
        yield client


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(WORKERS, timeout=120)
    return shared_client
