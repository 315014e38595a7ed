"""What the package does about a gateway that is missing, wrong, or loses an answer."""

import http.client
import json
import os
import socket
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

import rdcds
from rdcds import RdcdsError, Store, gateway


@dataclass
class Relay:
    """A store whose requests pass through this test, which loses the answers to the next `losses` changes."""

    store: Store
    losses: int = 0
    hides_header: bool = False
    changes: int = 0


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(gateway, "PAUSES_SECONDS", (0, 0))


@pytest.fixture
def access(stores: dict[str, Store]) -> dict[str, str]:
    return dict(json.loads(os.environ["RDCDS_TEST_GATEWAYS"])["coordinator"])


@pytest.fixture
def relay(access: dict[str, str]) -> Iterator[Relay]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            upstream = http.client.HTTPConnection(access["endpoint"].removeprefix("http://"))
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            upstream.request(self.command, self.path, body, dict(self.headers))
            answer = upstream.getresponse()
            content = answer.read()
            upstream.close()
            state.changes += self.command == "POST"
            if self.command == "POST" and state.losses > 0:
                state.losses -= 1
                return
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                is_hidden = state.hides_header and name.startswith("x-rdcds")
                if name.lower() not in ("connection", "keep-alive") and not is_hidden:
                    self.send_header(name, value)
            # This server closes each connection, so the client must not send its next request there.
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        endpoint = f"http://127.0.0.1:{server.server_port}"
        keys = (access["accessKeyId"], access["secretAccessKey"])
        with rdcds.connect(endpoint, access_key_id=keys[0], secret_access_key=keys[1]) as store:
            state = Relay(store)
            yield state
        server.shutdown()


def test_a_change_whose_answer_is_lost_is_in_doubt_and_counts_once_if_repeated(relay: Relay, key: str) -> None:
    relay.store.create_vector(key, length=1, limit=9)
    relay.store.add(key, [4])
    relay.losses = 1
    with pytest.raises(RdcdsError, match="OUTCOME_UNKNOWN") as doubt:
        relay.store.add(key, [1])
    assert relay.changes == 3
    assert relay.store.add(key, [1], id=doubt.value.id).repeated
    np.testing.assert_array_equal(relay.store.get_vector(key).values, [5])


def test_no_contribution_is_sent_to_another_kind_of_server(relay: Relay, store: Store, key: str) -> None:
    store.create_vector(key, length=1, limit=9)
    relay.hides_header = True
    with pytest.raises(RdcdsError, match="is not an rdcds gateway"):
        relay.store.add(key, [1])
    assert relay.changes == 0


def test_connect_reads_the_variables(access: dict[str, str], monkeypatch: pytest.MonkeyPatch, key: str) -> None:
    with pytest.raises(RdcdsError, match="Set AWS_ENDPOINT_URL"):
        rdcds.connect()
    monkeypatch.setenv("AWS_ENDPOINT_URL", access["endpoint"])
    with pytest.raises(RdcdsError, match="Set AWS_ACCESS_KEY_ID"):
        rdcds.connect()
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", access["accessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    with rdcds.connect() as store, pytest.raises(RdcdsError, match="UNAUTHORIZED"):
        store.stat(key)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", access["secretAccessKey"])
    with rdcds.connect() as store:
        assert store.create_vector(key, length=1, limit=1).secrecy > 0


def test_a_gateway_that_is_not_running_is_unavailable() -> None:
    # A port that is bound, and not listening, refuses every connection.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        store = rdcds.connect(f"http://127.0.0.1:{held.getsockname()[1]}", access_key_id="a", secret_access_key="b")
        with pytest.raises(RdcdsError, match=r"UNAVAILABLE.*rdcds s3"):
            store.create_vector("sums/a", length=1, limit=1)
        with pytest.raises(RdcdsError, match="needs a bucket"):
            store.stat("totals")


@pytest.mark.parametrize(
    ("endpoint", "cause"),
    [("http://gateway.invalid", "in the clear"), ("127.0.0.1:7100", "must be such as"), ("http://[", "must be such")],
)
def test_connect_refuses_an_endpoint_before_anything_is_sent(endpoint: str, cause: str) -> None:
    with pytest.raises(RdcdsError, match=cause):
        rdcds.connect(endpoint, access_key_id="a", secret_access_key="b")
