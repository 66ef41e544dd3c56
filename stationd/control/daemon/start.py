"""Puts a station together and runs it: bus, workers, signals."""

import asyncio
import gc
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import structlog

from stationd import __version__
from stationd.bus import outbox
from stationd.bus.broker import DEFAULT_URL, embedded_broker
from stationd.bus.mqtt import Broker
from stationd.bus.publisher import Publisher
from stationd.bus.zeromq import DEFAULT_ENDPOINT, ZmqSender
from stationd.config.live import LiveConfig
from stationd.config.load import use_earth_tables
from stationd.config.station import Config, EarthSection
from stationd.control.daemon.supervisor import Station
from stationd.control.health.instruments import Instruments
from stationd.control.schedule.targets import ScheduledTarget, unusable
from stationd.earth.instant import Instant
from stationd.earth.orientation import eop_table
from stationd.errors import FileError
from stationd.runtime.executor import WorkerExecutor
from stationd.runtime.host import Host
from stationd.store.folder import claim
from stationd.store.journal import Journal

log = structlog.get_logger()


@dataclass(frozen=True)
class Outlets:
    """Where messages go."""

    zeromq: ZmqSender | None
    broker: Broker | None


def require_ready(config: Config, targets: list[ScheduledTarget], now: Instant) -> None:
    """Refuses to start if no target has usable predictions, or the data folder is read-only."""
    errors = [unusable(target, now) for target in targets]
    if errors[0] and all(errors):
        raise errors[0]
    require_writable(config.data_dir)


def make_download_dir(config: Config) -> None:
    """Makes the folder for downloads, and adds it to the watched prediction folders."""
    require_writable(config.data_dir)
    require_writable(config.download_dir)
    if config.download_dir not in config.predictions.paths:
        config.predictions.paths.append(config.download_dir)


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FileError.at(folder, None, f"cannot write: {error.strerror}") from None


@contextmanager
def open_outlets(config: Config, any_free_port: bool = False) -> Iterator[Outlets]:
    """With `any_free_port`, a default port that is taken gives way to another."""
    with ExitStack() as stack:
        zeromq = broker = None
        if endpoint := config.zeromq.endpoint:
            may_move = any_free_port and endpoint == DEFAULT_ENDPOINT
            zeromq = ZmqSender(endpoint, may_move, config.zeromq.keys())
            stack.callback(zeromq.close)
        if config.mqtt.embedded:
            address = Broker.parse(config.mqtt.url or DEFAULT_URL)
            broker = stack.enter_context(
                embedded_broker(address, any_free_port and not config.mqtt.url)
            )
        elif config.mqtt.url:
            broker = config.mqtt.broker(config.mqtt.url)
        yield Outlets(zeromq, broker)


@contextmanager
def workers(config: Config) -> Iterator[WorkerExecutor]:
    eop_table()  # read now, not on the first tick that needs the Sun
    with closing(WorkerExecutor(partial(_prepare_worker, config.earth))) as executor:
        yield executor


def _prepare_worker(earth: EarthSection) -> None:
    use_earth_tables(earth)
    eop_table()


@contextmanager
def _open_bus(config: Config, outlets: Outlets, host: Host) -> Iterator[tuple[Publisher, bool]]:
    """Also gives whether the data folder is ours alone. Only simulations may share one."""
    with claim(config.data_dir) as alone:
        if not (alone or host.simulated):
            raise FileError.at(config.data_dir, None, "another stationd is using this data folder")
        # A simulation's own broker must not swallow what an earlier run left for a real one.
        lasting = alone and outlets.broker and not (host.simulated and config.mqtt.embedded)
        path = config.data_dir / outbox.FILE_NAME if lasting else None
        waiting = outbox.Outbox(path, config.mqtt.outbox_mb)
        with Publisher(
            config.station.name, outlets.zeromq, outlets.broker, not host.real_time, waiting
        ) as bus:
            yield bus, alone
    if bus.unsent:
        fate = "wait in the outbox" if lasting else "never reached the broker"
        log.warning(f"some messages {fate}", count=bus.unsent)


@contextmanager
def assemble(
    host: Host,
    config: LiveConfig,
    targets: list[ScheduledTarget],
    instruments: Instruments,
    outlets: Outlets,
    journal: type[Journal] = Journal,
) -> Iterator[Station]:
    with _open_bus(config.current, outlets, host) as (bus, alone):
        log.info(
            "starting",
            version=__version__,
            station=config.current.station.name,
            zeromq=outlets.zeromq and outlets.zeromq.endpoint,
            mqtt=outlets.broker and str(outlets.broker),
            data_dir=str(config.current.data_dir),
        )
        yield Station(host, config, targets, instruments, bus, (journal, alone))
    log.info("stopped")


async def serve(station: Station, duration_s: float | None = None) -> None:
    """Runs until SIGTERM or SIGINT, or for so long."""
    loop = asyncio.get_running_loop()
    if threading.current_thread() is threading.main_thread():  # the only one that gets signals
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, station.stop)
        loop.add_signal_handler(signal.SIGHUP, station.commands.hang_up)
    if duration_s is not None:
        loop.call_later(duration_s, station.stop)
    # Without this, a full collection walks every module's objects, and costs a tick.
    gc.collect()
    gc.freeze()
    try:
        await station.run()
    finally:
        gc.unfreeze()
