import base64
import shutil
import ssl
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus

from bci_server.client import Client
from tests.support.server import Server, messages, run_command
from tests.support.signals import live_headset

TOKEN = "open?sesame>"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    options = ("--allow-origin", "https://lab.example", "--allow-host", "chair.example", "--log-level", "debug")
    with Server(tmp_path_factory.mktemp("guarded"), *options, token=TOKEN) as server:
        with live_headset(server, channels=3, name='<b>"x"\\') as (_, headset):
            yield server, headset
        assert "sesame" not in server.output


def handshake(server, path, **options):
    try:
        with server.socket(path, **options) as socket:
            return next(messages(socket)) and 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_the_token_guards_rest_sockets_and_metrics(guarded):
    server, headset = guarded
    for wrong in ("", "Bearer wrong", f"Basic {TOKEN}"):
        for path in ("/v1/models", "/metrics", headset):
            server.get(path, headers={"Authorization": wrong}, expect=401)
        for path in ("/health", "/"):
            assert server.http.get(path, headers={"Authorization": wrong}).status_code == 200
    protocols = ["bci", "bearer." + base64.urlsafe_b64encode(TOKEN.encode()).decode().rstrip("=")]
    for path in (f"{headset}/events", f"{headset}/drive"):
        assert handshake(server, path, additional_headers={}) == 401
        assert handshake(server, path, additional_headers={}, subprotocols=protocols) == 101
    assert handshake(server, f"{headset}/events?token={TOKEN}", additional_headers={}) == 101


def test_a_streams_name_stays_text_in_the_metrics(guarded):
    families = {each.name: each for each in text_string_to_metric_families(guarded[0].http.get("/metrics").text)}
    assert families["bci_clients"].samples[0].labels["stream"] == '<b>"x"\\'


@pytest.mark.parametrize("origin", ["https://evil.example", "null", "http://127.0.0.1:1", "http://lab.example"])
def test_another_site_can_neither_read_nor_drive(guarded, origin):
    server, headset = guarded
    assert "--allow-origin" in server.post(f"{headset}/stop", headers={"Origin": origin}, expect=403)["detail"]
    assert handshake(server, f"{headset}/events", origin=origin) == 403
    assert handshake(server, f"{headset}/drive", origin=origin) == 403


def test_our_own_and_allowed_origins_and_hosts_pass(guarded):
    server, headset = guarded
    assert handshake(server, f"{headset}/events", origin=server.url) == 101
    allowed = server.http.get("/v1/models", headers={"Origin": "https://lab.example"})
    assert allowed.headers["access-control-allow-origin"] == "https://lab.example"
    server.get("/v1/models", headers={"Host": "chair.example:8000"})
    for host in ("evil.example", "localhost.evil.example", "evil.example@localhost"):
        server.get("/v1/models", headers={"Host": host}, expect=403)


def test_binding_beyond_loopback_without_a_token_is_refused(tmp_path):
    result = run_command("serve", "--host", "0.0.0.0", "--port", "0", "--data-dir", tmp_path)
    assert result.returncode == 2
    assert "BCI_SERVER_TOKEN" in result.stderr


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_tls_with_a_token_from_a_file(tmp_path):
    cert, key, token = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "token"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    token.write_text(f"{TOKEN}\r\n")
    with Server(tmp_path, "--tls-cert", cert, "--tls-key", key, "--token-file", token) as server:
        assert server.url.startswith("https://")
        with Client(server.url, TOKEN, ssl.create_default_context(cafile=cert)) as client:
            assert client.models() == []
