"""`npm test -- python` starts a cluster and a gateway for each party, and then runs these tests."""

import json
import os
import uuid
from collections.abc import Iterator

import pytest

import rdcds


@pytest.fixture(scope="session")
def stores() -> Iterator[dict[str, rdcds.Store]]:
    """By the name of the credential: `coordinator`, which writes, and `site-1` to `site-7`, which only add."""
    if "RDCDS_TEST_GATEWAYS" not in os.environ:
        pytest.fail("This test needs a cluster. Run it with: npm test -- python")
    opened = {
        name: rdcds.connect(one["endpoint"], access_key_id=one["accessKeyId"], secret_access_key=one["secretAccessKey"])
        for name, one in json.loads(os.environ["RDCDS_TEST_GATEWAYS"]).items()
    }
    yield opened
    for store in opened.values():
        store.close()


@pytest.fixture
def store(stores: dict[str, rdcds.Store]) -> rdcds.Store:
    return stores["coordinator"]


@pytest.fixture
def key() -> str:
    return f"sums/{uuid.uuid4().hex}"
