import asyncio
import ssl

import pytest
import trio
import trustme

import kcactors
from kcactors.cli import main
from kcactors.server import access
from tests.server.harness import Server, insert

TOKEN = "correct-horse-battery"


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture(scope="module")
def trust(authority):
    context = ssl.create_default_context()
    authority.configure_trust(context)
    return context


@pytest.fixture(scope="module")
def secure(tmp_path_factory, authority):
    folder, certificate = tmp_path_factory.mktemp("secure"), authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert")
    certificate.private_key_pem.write_to_path(folder / "key")
    (folder / "token").write_text(f"{TOKEN}\n")
    files = ["--token-file", folder / "token"]
    files += ["--tls-cert", folder / "cert", "--tls-key", folder / "key"]
    with Server(folder, "-k 2 --log-level debug", *files) as server:
        yield server
        assert server.terminate() == 0
        assert TOKEN not in server.log


def test_nothing_is_served_before_the_token(secure, trust):
    client = secure.connect(trust)
    early = [insert("early"), {"op": "solution"}, {"op": "subscribe"}, TOKEN.encode() + b"\n"]
    long_line = b'{"op": "items"}'.ljust(20_000) + b"\n"
    client.send(*early, long_line, {"op": "auth", "token": TOKEN}, long_line)
    assert [client.read()["code"] for _ in range(5)] == ["unauthorized"] * 5
    assert client.read() == {"ok": True}
    assert "early" not in client.read()["ids"]


@pytest.mark.parametrize("guess", ["", TOKEN[:-1], TOKEN + "x", "\ud800"])
def test_a_wrong_token_ends_the_connection(secure, trust, guess):
    client = secure.connect(trust)
    client.send({"op": "auth", "token": guess}, {"op": "auth", "token": TOKEN})
    (reply,) = client.read_to_end()
    assert reply["code"] == "unauthorized"
    assert TOKEN not in reply["error"]


def test_a_client_without_tls_is_dropped(secure):
    client = secure.connect()
    client.send({"op": "auth", "token": TOKEN})
    assert b'"ok"' not in client.socket.recv(1000)


@pytest.mark.parametrize("loop", ["trio", "asyncio"])
def test_the_clients_give_the_token_and_check_the_certificate(secure, trust, loop):
    connect = kcactors.connect if loop == "trio" else kcactors.aio.connect

    async def talk():
        async with connect(port=secure.port, token=TOKEN, tls=trust) as engine:
            assert (await engine.insert(loop, (1, 2))).updates == 1
        with pytest.raises(kcactors.ServerError) as caught:
            await connect(port=secure.port, tls=trust).__aenter__()
        assert caught.value.code == "unauthorized"
        with pytest.raises(kcactors.ConnectionLost, match="certificate"):
            await connect(port=secure.port, token=TOKEN, tls=True).__aenter__()

    trio.run(talk) if loop == "trio" else asyncio.run(talk())


def test_a_token_from_the_environment_must_be_given_in_time(serve):
    server = serve("-k 2 --auth-timeout 1.5", env={"KCACTORS_TOKEN": TOKEN})
    prompt = server.connect()
    prompt.call("auth", token=TOKEN)
    assert [reply["code"] for reply in server.connect().read_to_end()] == ["timeout"]
    assert prompt.ask(insert(1))["ok"]


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1"])
def test_an_address_beyond_loopback_needs_a_token_or_the_waiver(address):
    with pytest.raises(access.SetupError, match="--allow-anonymous"):
        access.check_exposure(address, has_token=False, allow_anonymous=False)
    access.check_exposure(address, has_token=True, allow_anonymous=False)
    access.check_exposure(address, has_token=False, allow_anonymous=True)


@pytest.mark.parametrize("address", ["127.0.0.1", "127.8.8.8", "::1"])
def test_loopback_is_recognised(address):
    assert access.is_loopback(address)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--host 0.0.0.0", "needs a token"),
        ("--metrics-port 0 --metrics-host 0.0.0.0", "metrics ask for no token"),
        ("--tls-cert cert.pem", "--tls-key"),
        ("--tls-cert absent.pem --tls-key absent.pem", "absent.pem"),
        ("--token-file absent.txt", "absent.txt"),
        ("--clock wall", "--max-age"),
        ("--max-evictions 5", "max_age"),
        ("--dimension 5 --max-dimension 4", "--max-dimension"),
        ("--port 70000", "70000"),
        ("-k 99999", "k=99999"),
    ],
)
def test_bad_flags_are_refused_before_binding(refusal, flags, complaint):
    assert complaint in refusal(f"-k 2 {flags}")


def test_an_empty_token_is_not_taken_for_no_token(refusal, monkeypatch):
    monkeypatch.setenv("KCACTORS_TOKEN", " ")
    assert "no usable token" in refusal("-k 2")


def test_a_port_in_use_is_named(server, capsys):
    assert main(["serve", "-k", "2", "--port", str(server.port)]) == 2
    assert f"127.0.0.1:{server.port}" in capsys.readouterr().err
