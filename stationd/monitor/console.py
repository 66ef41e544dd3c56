"""Prints a daemon's messages from within its own process, as one more ZeroMQ subscriber."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stationd.bus.zeromq import ZmqSender


@contextmanager
def console(
    sender: ZmqSender, topics: list[str], to_line: Callable[[bytes], str | None]
) -> Iterator[None]:
    socket, ended = sender.own_subscriber(topics), threading.Event()

    def listen() -> None:
        with socket:
            try:
                while socket.poll(50) or not ended.is_set() or socket.poll(0):
                    while socket.poll(0):
                        if line := to_line(socket.recv_multipart()[-1]):
                            print(line)
                    sys.stdout.flush()
            except BrokenPipeError:  # as after `| head`: nobody is listening, so stop
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                if not ended.is_set():
                    signal.raise_signal(signal.SIGTERM)

    thread = threading.Thread(target=listen, name="console")
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
