import shutil
import sys

import pytest
import zmq
from zmq.auth.certs import load_certificate

from oracle_adapters import InputError, OracleError, ZmqOracle, serve
from oracle_adapters.zeromq.sockets import make_keys


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys")
    return tmp_path / "keys"


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "[::]", "eth0", "127.0.0.1.example.org"])
def test_any_address_but_loopback_needs_keys_or_insecure(host, keys):
    """Making an oracle opens no socket."""
    places = [{"endpoint": f"tcp://{host}:5557"}, {"connect": ["tcp://127.0.0.1:5557", f"tcp://{host}:5557"]}]
    for place in places[: 1 if host == "*" else 2]:
        with pytest.raises(InputError, match=r"safeset keys.*insecure = true"):
            ZmqOracle(**place)
        assert ZmqOracle(**place, insecure=True).label_settings() == ZmqOracle(**place, keys=keys).label_settings()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"endpoint": "127.0.0.1:5557"}, "reads like"),
        ({"endpoint": "tcp://127.0.0.1:70000"}, "reads like"),
        ({"connect": ["tcp://127.0.0.1:1;192.0.2.1:1"]}, "reads like"),
        ({"connect": ["tcp://127.0.0.1:*"]}, "one port"),
        ({"connect": []}, "1 to 1,024"),
        ({"connect": ["tcp://127.0.0.1:1"], "command": ["sim"]}, "leave out command"),
        ({"command": "octave-cli worker.m"}, "without a shell"),
        ({"keys": "nowhere"}, "safeset keys DIR"),
        ({"token": ""}, "not empty"),
        ({"timeout": 0}, "positive"),
    ],
)
def test_wrong_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        ZmqOracle(**settings)


def test_only_a_worker_with_the_keys_gets_in(verifier, keys, tmp_path, in_background):
    run = verifier(keys=keys)
    answers = run.ask(0)
    make_keys(stranger := tmp_path / "stranger")
    shutil.copyfile(keys / "verifier.key", stranger / "verifier.key")
    for wrong in (None, stranger):
        with pytest.raises(OracleError, match="handshake"):
            serve(lambda theta: True, run.endpoint, token=run.token, keys=wrong)
    (remote := tmp_path / "remote").mkdir()
    for name in ("verifier.key", "worker.key_secret"):
        shutil.copyfile(keys / name, remote / name)
    worker = in_background(serve, lambda theta: False, run.endpoint, token=run.token, keys=remote)
    assert answers.result(60)[0].outcome.label == -1
    assert any("handshake" in note for note in run.notes)
    run.oracle.close()
    assert worker.result(60) is None


def test_started_workers_are_given_the_keys_and_cannot_leak_them(verifier, keys):
    code = "from oracle_adapters import serve; serve(lambda theta: {}[open('keys/worker.key_secret').read()])"
    message = verifier(keys="keys", command=[sys.executable, "-c", code]).ask(0).result(60)[0].message
    assert 'secret-key = "[secret]"' in message


def test_a_simulator_that_listens_can_demand_keys(verifier, keys, context):
    socket = context.socket(zmq.REP)
    socket.curve_secretkey, socket.curve_server = load_certificate(keys / "worker.key_secret")[1], True
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    answers = verifier(connect=[f"tcp://127.0.0.1:{port}"], keys=keys).ask(0)
    socket.send_json({"type": "result", "id": socket.recv_json()["id"], "label": -1})
    assert answers.result(60)[0].outcome.label == -1


def test_a_damaged_key_file_is_named(keys):
    (keys / "worker.key").write_text('curve\n    public-key = "short"\n')
    with pytest.raises(InputError, match=r"worker\.key is not a CURVE certificate"):
        ZmqOracle(keys=keys)
