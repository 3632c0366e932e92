"""Whom the server answers. It is one that these tests start on loopback."""

import http.client
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from serving import served

from designkit import file_limits

SOCKET = "_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with served(folder) as printed:
        yield urlsplit(printed)
    assert list(folder.iterdir()) == []


def status(address, path, headers=None, method="GET"):
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        return connection.getresponse().status
    finally:
        connection.close()


def test_it_listens_on_loopback_alone(address):
    children = psutil.Process().children(recursive=True)
    sockets = [each for child in children for each in child.net_connections()]
    assert [s.laddr.ip for s in sockets if s.laddr.port == address.port][:1] == ["127.0.0.1"]
    assert len(address.path.strip("/")) >= 32


@pytest.mark.parametrize(("path", "headers", "granted"), [("", {}, 200), (SOCKET, UPGRADE, 101)])
def test_a_request_needs_the_secret_and_our_own_host_and_origin(address, path, headers, granted):
    own, port = address.path + path, address.port
    assert status(address, own, headers) == granted
    assert status(address, own, headers | {"Origin": f"http://127.0.0.1:{port}"}) == granted
    assert status(address, own, headers | {"Host": f"localhost:{port}"}) == granted
    for start in ("/", address.path[:-2] + "/", address.path[:-1] + "x/", "/%ff/"):
        assert status(address, start + path, headers) == 403
    for foreign in [
        {"Host": f"site.example:{port}"},
        {"Host": f"site.example:{port}", "Origin": f"http://site.example:{port}"},
        {"Origin": "http://site.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
    ]:
        assert status(address, own, headers | foreign) == 403


def test_an_oversized_upload_is_refused_before_it_is_read(address):
    path = address.path + "_nicegui/client/any/upload/1"
    too_long = {"Content-Length": str(2 * file_limits.FILE_BYTES)}
    assert status(address, path, too_long, "POST") == 413
    assert status(address, path, {"Transfer-Encoding": "chunked"}, "POST") == 411


def test_a_taken_port_and_a_file_elsewhere_are_refused(tmp_path):
    (tmp_path / "here").mkdir()
    (tmp_path / "plan.toml").write_text("runs = 4\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        for arguments, cause in [
            (["--port", port], "cannot be used"),
            (["../plan.toml"], "outside"),
        ]:
            command = [sys.executable, "-m", "designkit", "serve", "--no-browser", *arguments]
            done = subprocess.run(command, cwd=tmp_path / "here", capture_output=True, timeout=60)
            assert (done.returncode, done.stdout) == (2, b"")
            assert cause in done.stderr.decode()
