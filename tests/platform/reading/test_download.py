import gzip
import hashlib
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module

import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import download

BODY = bytes(range(256)) * 1024
SHA256 = hashlib.sha256(BODY).hexdigest()
HALF = len(BODY) // 2


class Handler(BaseHTTPRequestHandler):
    """Answers each request as the next step of the server's script says; the last step repeats."""

    def do_GET(self):
        server = self.server
        step = server.script[min(len(server.ranges), len(server.script) - 1)]
        server.ranges.append(self.headers["Range"])
        if isinstance(step, int):
            self.send_error(step)
            return
        start = int(self.headers["Range"][6:-1]) if self.headers["Range"] and step != "no ranges" else 0
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(BODY) - 1}/{len(BODY)}")
        self.send_header("Content-Type", "text/html" if step == "page" else "application/octet-stream")
        self.send_header("Content-Length", str(len(BODY) - start))
        self.end_headers()
        if step != "page":
            self.wfile.write(BODY[start : HALF if step == "cut" else None])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def no_waiting_and_no_proxy(monkeypatch):
    monkeypatch.setattr(import_module(download.__module__), "RETRY_PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.ranges = ["whole"], []
        server.url = f"http://127.0.0.1:{server.server_port}/data.bin"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def target(tmp_path):
    return tmp_path / "raw" / "data.bin"


def test_a_file_is_fetched_once_however_many_ask(server, target, caplog):
    caplog.set_level("INFO", "discrim_assets.progress")
    with ThreadPoolExecutor(3) as pool:
        paths = list(pool.map(lambda _: download(server.url, target, SHA256), range(4)))
    assert (paths, target.read_bytes(), server.ranges) == ([target] * 4, BODY, [None])
    assert f"Downloading {server.url}" in caplog.text


@pytest.mark.parametrize(
    ("script", "sha256", "ranges"),
    [
        (["cut", "whole"], SHA256, [None, f"bytes={HALF}-"]),
        (["cut", "no ranges"], SHA256, [None, f"bytes={HALF}-"]),
        (["cut", 416, "whole"], SHA256, [None, f"bytes={HALF}-", None]),
        (["cut", "whole"], None, [None, None]),
        ([503, "whole"], None, [None, None]),
    ],
)
def test_interruptions_are_resumed_when_that_is_safe(server, target, script, sha256, ranges):
    server.script = script
    assert download(server.url, target, sha256).read_bytes() == BODY
    assert server.ranges == ranges


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_cut_download_is_not_left_looking_whole_and_a_later_run_finishes_it(server, target, is_damaged):
    server.script = ["cut"]
    with pytest.raises(InputError, match="connection was cut"):
        download(server.url, target, SHA256)
    assert not target.exists()
    if is_damaged:
        next(target.parent.glob(".*.part")).write_bytes(bytes(HALF))
    server.script, server.ranges = ["whole"], []
    assert download(server.url, target, SHA256).read_bytes() == BODY
    assert server.ranges == [f"bytes={HALF}-"] + [None] * is_damaged


@pytest.mark.parametrize(
    ("step", "sha256", "message"),
    [(404, None, "404"), ("whole", "0" * 64, SHA256), ("page", None, "web page")],
)
def test_a_wrong_answer_is_refused_at_once(server, target, step, sha256, message):
    server.script = [step]
    with pytest.raises(InputError, match=message):
        download(server.url, target, sha256)
    assert (target.exists(), len(server.ranges)) == (False, 1)


def test_a_file_put_in_place_is_verified_and_never_deleted(server, target):
    target.parent.mkdir()
    target.write_bytes(b"other")
    with pytest.raises(InputError, match="has the checksum"):
        download(server.url, target, SHA256)
    assert (download(server.url, target).read_bytes(), server.ranges) == (b"other", [])


def test_offline_the_message_gives_the_address_and_the_place(target):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/data.bin"
        with pytest.raises(InputError) as raised:
            download(url, target)
    assert url in str(raised.value)
    assert str(target) in str(raised.value)


class Canned(BaseHTTPRequestHandler):
    """Sends the server's `answers` in turn, each a status, headers and a body; the last repeats."""

    def do_GET(self):
        server = self.server
        status, headers, body = server.answers[min(len(server.requests), len(server.answers) - 1)]
        server.requests.append((self.path, dict(self.headers)))
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def answering(server, *answers):
    server.RequestHandlerClass = Canned
    server.answers, server.requests = answers, []
    return server.url


PACKED = gzip.compress(BODY)


@pytest.mark.parametrize(
    ("headers", "body", "cause"),
    [
        ({}, b"", "empty"),
        ({}, b'{"status": "ERROR", "message": "No such file"}', "No such file"),
        ({}, PACKED[:-20], "cut short"),
        ({"Content-Encoding": "gzip"}, PACKED[:-20], "cut short"),
        ({}, b"PK\x03\x04" + BODY, "cut short"),
    ],
    ids=["empty", "json error", "cut gzip", "cut encoding", "cut zip"],
)
def test_without_a_checksum_a_wrong_body_never_takes_the_final_name(server, target, headers, body, cause):
    with pytest.raises(InputError, match=cause):
        download(answering(server, (200, headers, body)), target)
    assert not target.exists()


def test_a_part_of_a_changed_file_is_not_joined_to_the_old_half(server, target):
    new = BODY[::-1]
    span = {"Content-Range": f"bytes {HALF}-{len(new) - 1}/{len(new)}"}
    url = answering(
        server,
        (200, {"ETag": '"old"', "Content-Length": len(BODY)}, BODY[:HALF]),
        (206, {"ETag": '"new"', **span}, new[HALF:]),
        (200, {"ETag": '"new"'}, new),
    )
    assert download(url, target).read_bytes() == new
    assert "Range" in server.requests[1][1]


@pytest.mark.parametrize(
    ("name", "sent", "expected"),
    [("a.csv.gz", PACKED, PACKED), ("a.csv.gz", gzip.compress(PACKED), PACKED), ("a.csv", PACKED, BODY)],
    ids=["labelled as encoded", "encoded again", "plain"],
)
def test_a_gzip_content_encoding_leaves_the_file_its_checksum(server, tmp_path, name, sent, expected):
    url = answering(server, (200, {"Content-Encoding": "gzip", "Content-Length": len(sent)}, sent))
    assert download(url, tmp_path / name, hashlib.sha256(expected).hexdigest()).read_bytes() == expected


def test_a_request_names_the_product_and_asks_dataverse_for_originals(server, target):
    answering(server, (200, {}, BODY))
    download(server.url.replace("data.bin", "api/access/dataset/:persistentId/?persistentId=doi:1"), target)
    ((path, headers),) = server.requests
    assert path.endswith("?persistentId=doi:1&format=original")
    assert headers["User-Agent"].startswith("discrim_assets/")
