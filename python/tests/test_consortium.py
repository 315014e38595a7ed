import os
import signal
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import numpy as np
import pytest

import rdcds

SCALE = 2**16
TWICE, FICKLE, SILENT, STRANGER = "site-4", "site-5", "site-6", "site-7"


def test_seven_contributors_while_a_node_is_killed(stores: dict[str, rdcds.Store], key: str) -> None:
    coordinator, random = stores["coordinator"], np.random.default_rng(27)
    sites = [f"site-{number}" for number in range(1, 8)]
    named = [site for site in sites if site != STRANGER]
    counted = [site for site in named if site != SILENT]
    # Over a segment long, so that the node can die in the middle of a contribution.
    models = {site: {"w": random.uniform(-4, 4, (500, 400)), "b": random.uniform(-4, 4, 400)} for site in sites}
    weights = {site: int(random.integers(1, 5000)) for site in sites}
    coordinator.create_vector(
        key, like=models[SILENT], limit=4, scale=SCALE, contributors=named, min_contributions=5, max_weight=5000
    )

    def send(site: str, values_of: str | None = None) -> rdcds.Change:
        return stores[site].add(key, models[values_of or site], weight=weights[site], min_others=4, among=named)

    with ThreadPoolExecutor(3) as pool:
        first = [pool.submit(send, site) for site in counted]
        wait(first, return_when=FIRST_COMPLETED)
        os.kill(int(os.environ["RDCDS_TEST_NODE_PID"]), signal.SIGKILL)
        assert not any(future.result().repeated for future in first)

    assert send(TWICE).repeated
    with pytest.raises(rdcds.RdcdsError, match=r"CONFLICT.*each contributor adds once"):
        send(FICKLE, values_of=SILENT)
    with pytest.raises(rdcds.RdcdsError, match=r'FORBIDDEN.*"site-7" is not one'):
        send(STRANGER)
    with pytest.raises(rdcds.RdcdsError, match=r"FORBIDDEN.*only once it is closed"):
        coordinator.get_vector(key)
    stat = coordinator.stat(key)
    assert (stat.contributors, stat.missing) == (counted, [SILENT])

    coordinator.close_vector(key)
    result = coordinator.get_vector(key, like=models[SILENT])
    total = sum(weights[site] for site in counted)
    assert (result.contributors, result.contributions, result.weight) == (counted, 5, total)
    for name, mean in result.mean.items():
        expected = np.average([models[site][name] for site in counted], 0, [weights[site] for site in counted])
        # Each contribution is rounded once, by at most half a step, after it is weighted.
        np.testing.assert_allclose(mean, expected, rtol=0, atol=len(counted) / (2 * SCALE * total) + 1e-14)
