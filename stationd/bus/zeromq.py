"""ZeroMQ: two frames, topic then payload. A slow subscriber loses messages, and delays nobody."""

import structlog
import zmq
from zmq.auth.thread import ThreadAuthenticator

from stationd.bus.curve import ClientKeys, ServerKeys
from stationd.bus.messages import Parcel
from stationd.errors import StationError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"
_HIGH_WATER_MESSAGES = 20_000
_LINGER_MS = 1000
_LARGEST_SUBSCRIPTION_BYTES = 4096
_OWN_ENDPOINT = "inproc://bus"

log = structlog.get_logger()


class _Authenticator(ThreadAuthenticator):
    """Checks subscribers' keys. An error would end pyzmq's thread, and then none could join."""

    async def handle_zap_message(self, msg: list[bytes]) -> None:
        try:
            await super().handle_zap_message(msg)
        except Exception:
            log.exception("checking a subscriber's key failed, so it is refused")
            self._send_zap_reply(msg[1], b"500", b"Internal error")


class ZmqSender:
    """The station's ZeroMQ PUB socket."""

    def __init__(
        self, endpoint: str, or_any_port: bool = False, keys: ServerKeys | None = None
    ) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm, self._socket.linger = _HIGH_WATER_MESSAGES, _LINGER_MS
        self._socket.ipv6, self._socket.maxmsgsize = "[" in endpoint, _LARGEST_SUBSCRIPTION_BYTES
        self._authenticator: ThreadAuthenticator | None = None
        if keys:
            keys.apply_to(self._socket)
        if keys and keys.subscribers:
            self._authenticator = _Authenticator(self._context)
            self._authenticator.configure_curve_callback(credentials_provider=keys)
            self._authenticator.start()
        try:
            try:
                self._socket.bind(endpoint)
            except zmq.ZMQError:
                if not or_any_port:
                    raise
                self._socket.bind("tcp://127.0.0.1:*")
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise StationError(f"cannot publish on {endpoint}: {cause}") from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._socket.bind(_OWN_ENDPOINT)

    def send(self, parcel: Parcel) -> None:
        self._socket.send(parcel.topic.encode(), zmq.SNDMORE)
        self._socket.send(parcel.payload)

    def own_subscriber(self, prefixes: list[str]) -> "zmq.Socket[bytes]":
        """A subscriber in this process, which misses nothing that is sent from now on."""
        socket = subscriber(self._context, _OWN_ENDPOINT, prefixes)
        self._socket.poll(10)  # lets the publisher take in the subscription
        return socket

    def close(self) -> None:
        self._socket.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()


def subscriber(
    context: "zmq.Context[zmq.Socket[bytes]]",
    endpoint: str,
    prefixes: list[str],
    keys: ClientKeys | None = None,
) -> "zmq.Socket[bytes]":
    """A SUB socket. It has no size limit: ZeroMQ never reconnects after an oversize message."""
    socket = context.socket(zmq.SUB)
    socket.rcvhwm, socket.linger, socket.ipv6 = _HIGH_WATER_MESSAGES, 0, "[" in endpoint
    if keys:
        keys.apply_to(socket)
    for prefix in prefixes:
        socket.subscribe(prefix)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        cause = zmq.strerror(error.errno or 0)
        raise StationError(f"cannot subscribe to {endpoint}: {cause}") from None
    return socket
