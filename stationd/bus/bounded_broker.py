"""amqtt's broker, with a bound on what waits for each subscriber.

It overrides private methods, which is why amqtt is held to one minor version.
"""

import asyncio
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import ProtocolHandlerError

MOST_WAITING_BYTES = 16 * 2**20
_OVERHEAD_BYTES = 4096  # of the task and the packet that carry a message


class _Deliveries:
    """Holds each delivery until it ends. amqtt holds all that follow one which has not ended."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def append(self, task: asyncio.Task[Any]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._forget)

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # a subscriber that has left, or is slow to acknowledge, is no news


def _bound_sending(handler: Any) -> None:
    """Makes a client's handler drop new messages while too many wait for that client."""
    send, waiting_bytes = handler.mqtt_publish, 0

    async def send_or_drop(topic: str, data: bytes, *args: Any, **kwargs: Any) -> None:
        nonlocal waiting_bytes
        if waiting_bytes < MOST_WAITING_BYTES:
            size = len(data) + _OVERHEAD_BYTES
            waiting_bytes += size
            try:
                await send(topic, data, *args, **kwargs)
            except ProtocolHandlerError:  # which is how amqtt reports being cancelled
                pass
            finally:
                waiting_bytes -= size

    handler.mqtt_publish = send_or_drop


class BoundedBroker(Broker):  # type: ignore[misc]
    """A stalled subscriber loses its own messages, and no client gets what it did not ask for."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._deliveries: Any = _Deliveries()

    async def _initialize_client_session(self, *args: Any, **kwargs: Any) -> Any:
        handler, session = await super()._initialize_client_session(*args, **kwargs)
        _bound_sending(handler)
        return handler, session

    async def _run_broadcast(self, running_tasks: Any) -> None:
        await super()._run_broadcast(self._deliveries)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt calls this for each new client with every other client's filters.
        subscribers = self._subscriptions.get(subscription[0], [])
        if any(each.client_id == session.client_id for each, _ in subscribers):
            await super()._publish_retained_messages_for_subscription(subscription, session)
