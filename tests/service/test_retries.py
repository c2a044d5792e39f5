"""What is retried, against a scripted HTTP server."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import msgpack
import pytest

from snfp_client import AuthenticationError, RefusedError, ServiceError, UnavailableError
from snfp_client._retry import Attempts
from tests.service.calls import CLIENTS


@contextlib.contextmanager
def scripted(statuses, content=None):
    """Answers with each status in turn, taking it off the list."""

    class Replies(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(statuses.pop(0))
            self.end_headers()
            self.wfile.write(content or msgpack.packb({"version": "scripted"}))

    with HTTPServer(("127.0.0.1", 0), Replies) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize("kind", CLIENTS)
def test_overload_is_retried(kind):
    with scripted([503, 502, 504, 200]) as url, kind(url, retries=3) as client:
        assert client.info() == {"version": "scripted"}


@pytest.mark.parametrize("kind", CLIENTS)
@pytest.mark.parametrize(
    ("statuses", "error"),
    [
        ([503, 503], UnavailableError),
        ([422], RefusedError),
        ([401], AuthenticationError),
        ([500], ServiceError),
        ([404], ServiceError),
    ],
)
def test_nothing_else_is_and_retries_end(kind, statuses, error):
    script = [*statuses, 200]
    with scripted(script) as url, kind(url, retries=1) as client, pytest.raises(error) as raised:
        client.info()
    assert type(raised.value) is error
    assert script == [200]


def test_another_services_page_is_not_taken_for_a_reply():
    with (
        scripted([200], b"<html>Welcome</html>") as url,
        CLIENTS[0](url) as client,
        pytest.raises(ServiceError, match="did not reply as an snfp server"),
    ):
        client.info()


def test_pauses_grow_heed_the_server_and_keep_within_the_timeout():
    attempts, error = Attempts(None, 9), UnavailableError("busy")
    pauses = [attempts.pause_after(error) for _ in range(5)]
    assert pauses == sorted(pauses)
    assert pauses[4] > 10 * pauses[0]
    error._retry_after_s = 3
    assert Attempts(None, 1).pause_after(error) >= 3
    with pytest.raises(UnavailableError):
        Attempts(2, 9).pause_after(error)
