"""TLS and passwords against Mosquitto; CURVE against plain pyzmq."""

import json
import subprocess

import pytest
import zmq
import zmq.auth

from stationd.bus import messages
from stationd.bus.access import read_access
from stationd.bus.curve import ServerKeys, write_keys
from stationd.bus.publisher import Publisher
from stationd.bus.secret_files import read_password
from stationd.bus.zeromq import subscriber
from stationd.config.load import load_config
from stationd.control.daemon.start import open_outlets
from stationd.errors import FileError
from stationd.subscribe import Subscriber
from tests.support import (
    Mosquitto,
    cli,
    eventually,
    free_port,
    mqtt_subscriber,
    program,
    refusal,
    write,
)

PASSWORD = "côrrect horse #1"
STATION = [
    "station = {name = 'a', lat_deg = 0, lon_deg = 0, height_m = 0}",
    "predictions = {paths = ['.']}",
    "targets = [{name = 'x'}]",
    "mount = {driver = 'gs232a', port = 'none'}",
]
SECURE = {"username": "graz", "password_file": "password", "ca_file": "broker.crt"}
SECURE |= {"cert_file": "station.crt", "key_file": "station.pem"}


def config(folder, *lines):
    return load_config(write(folder / "station.toml", [*STATION, *lines]))


def mqtt_config(folder, **keys):
    settings = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    return config(folder, "zeromq = {endpoint = ''}", "[mqtt]", *settings)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker whose second port wants TLS, the station's certificate and its password."""
    folder = tmp_path_factory.mktemp("secured")
    for name in "broker", "station":
        request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -days 2"
        request += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        request += f" -keyout {name}.pem -out {name}.crt"
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True)
    users = [program("mosquitto_passwd"), "-b", "-c", "users", "graz", PASSWORD]
    subprocess.run(users, cwd=folder, check=True)
    write(folder / "password", [PASSWORD])
    write(folder / "wrong", [PASSWORD + "2"])
    broker, port = Mosquitto(folder), free_port()
    settings = folder / "mosquitto.conf"
    files = {"cafile": "station.crt", "certfile": "broker.crt", "keyfile": "broker.pem"}
    tls = [f"{key} {folder / name}" for key, name in (files | {"password_file": "users"}).items()]
    tls = [f"listener {port} 127.0.0.1", "require_certificate true", *tls]
    write(settings, ["per_listener_settings true", settings.read_text(), *tls])
    broker.start()
    yield folder, broker.port, f"mqtts://127.0.0.1:{port}"
    broker.stop()


def test_mqtt_over_tls_with_a_password(secured):
    folder, plain_port, url = secured
    with (
        mqtt_subscriber(plain_port) as heard,
        open_outlets(mqtt_config(folder, url=url, **SECURE)) as outlets,
        Publisher("a", None, outlets.broker) as bus,
    ):
        bus.publish(messages.Alarm(time="now", source="test", active=True, message="hello"))
        eventually(lambda: any(b"hello" in each.payload for each in heard))
    assert "horse" not in f"{outlets.broker} {outlets!r}"


def test_a_subscriber_over_tls_with_a_password(secured):
    folder, plain_port, url = secured
    access = write(folder / "access.toml", ["[mqtt]", *(f"{k} = '{v}'" for k, v in SECURE.items())])
    with (
        Subscriber(url, "status", access) as listener,
        open_outlets(mqtt_config(folder, url=f"mqtt://127.0.0.1:{plain_port}")) as outlets,
        Publisher("b", None, outlets.broker) as bus,
    ):
        bus.publish(messages.StationStatus(time="2026-01-01T00:00:00Z", state="idle"))
        eventually(lambda: getattr(listener.receive(1), "state", None) == "idle")


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"password_file": "wrong"}, "Not authorized"), ({"ca_file": None}, "verify failed")],
)
def test_a_refusal_is_told_without_the_secret(secured, change, cause):
    folder, _, url = secured
    with (
        open_outlets(mqtt_config(folder, url=url, **SECURE | change)) as outlets,
        Publisher("a", None, outlets.broker) as bus,
    ):
        eventually(lambda: cause in (bus.trouble or ""))
        assert "horse" not in bus.trouble


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"url": "mqtt://127.0.0.1:1"}, "mqtt.url must begin with mqtts://"),
        ({"url": "mqtts://graz:horse@127.0.0.1:1"}, "no user or password"),
        ({"password": "horse"}, "unknown key mqtt.password; did you mean password_file"),
        ({"embedded": True}, "neither TLS nor passwords"),
        ({"username": None}, "password_file needs a username"),
        ({"password_file": "absent"}, "absent: No such file"),
        ({"password_file": "station.pem"}, "the password alone"),
        ({"ca_file": "password"}, "password: it is not a certificate"),
        ({"cert_file": "absent"}, "absent: No such file"),
        ({"key_file": "broker.pem"}, "broker.pem: it is not the unencrypted key"),
    ],
)
def test_bad_settings_are_named_and_no_secret_is_quoted(secured, change, cause):
    folder, _, url = secured
    with (
        pytest.raises(FileError, match=cause) as caught,
        open_outlets(mqtt_config(folder, **{"url": url} | SECURE | change)),
    ):
        pass
    assert "horse" not in str(caught.value)


def test_a_systemd_credential_stands_in_unless_it_is_the_blank_default(tmp_path, monkeypatch):
    (tmp_path / "credentials").mkdir()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    (path := tmp_path / "mqtt-password").write_text("from a file\r\n\r\n", "utf-16")
    write(tmp_path / "credentials/mqtt-password", [""])
    assert read_password(path) == "from a file"
    write(tmp_path / "credentials/mqtt-password", ["from systemd"])
    path.unlink()
    assert read_password(path) == "from systemd"
    with pytest.raises(FileError, match="ends with a space"):
        read_password(write(tmp_path / "other", ["pasted "]))


@pytest.mark.parametrize("listed", [False, True])
def test_curve_lets_in_only_those_with_the_keys(tmp_path, listed):
    public, _ = write_keys(tmp_path / "station")
    zmq.auth.create_certificates(tmp_path, "friend")
    lines = ["[zeromq]", "endpoint = 'tcp://127.0.0.1:*'", "key_file = 'station.key_secret'"]
    station = config(tmp_path, *lines, *["subscriber_key_files = ['friend.key']"] * listed)
    access = ["[zeromq]", "station_key_file = 'station.key'", "key_file = 'friend.key_secret'"]
    keys = read_access(write(tmp_path / "access.toml", access)).curve()
    with (
        open_outlets(station) as outlets,
        zmq.Context() as context,
        subscriber(context, outlets.zeromq.endpoint, [""], keys) as friend,
        context.socket(zmq.SUB) as stranger,
        context.socket(zmq.SUB) as keyless,
        outlets.zeromq.own_subscriber([""]) as own,
    ):
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        stranger.curve_serverkey = zmq.auth.load_certificate(public)[0]
        failed = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
        for link, welcome in (keyless, False), (stranger, not listed), (friend, True), (own, True):
            with link.get_monitor_socket(failed) as events:
                if link in (keyless, stranger):
                    link.linger = 0
                    link.subscribe("")
                    link.connect(outlets.zeromq.endpoint)

                def settled(link=link, events=events):
                    outlets.zeromq.send(messages.Parcel("topic", b"{}", 0, False))
                    return link.poll(0) or events.poll(0)

                eventually(settled)
                assert bool(link.poll(0)) == welcome
                link.disable_monitor()


def test_keys_are_made_once_and_the_secret_one_is_private(tmp_path):
    done = cli("keys", tmp_path / "graz")
    public, secret = zmq.auth.load_certificate(tmp_path / "graz.key_secret")
    assert zmq.curve_public(secret) == public
    assert secret.decode() not in done.stdout + (tmp_path / "graz.key").read_text()
    assert (tmp_path / "graz.key_secret").stat().st_mode & 0o077 == 0
    assert "it exists" in refusal("keys", tmp_path / "graz")
    for text in (tmp_path / "graz.key").read_text(), f'secret-key = "{"#" * 40}"':
        with pytest.raises(FileError, match="holds no secret key"):
            ServerKeys.read(write(tmp_path / "bad", [text]), [])
