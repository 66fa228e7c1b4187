import pytest
from distributed import Client

from tests.dask.clusters import WORKERS, local_cluster


@pytest.fixture(scope="session")
def cluster():
    with local_cluster(WORKERS) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    """Not the default client, so that nothing can lean on there being one."""
    with Client(cluster, set_as_default=False, direct_to_workers=True) as client:
        client.wait_for_workers(WORKERS)
        yield client
