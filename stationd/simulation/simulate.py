"""`stationd.simulate`: a simulation that keeps what the station publishes."""

import asyncio
import json
import logging
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np
import structlog
from msgspec.structs import replace

from stationd.analysis import arguments
from stationd.analysis.arguments import Duration, File, Files, Place, Time
from stationd.analysis.calls import public, warn
from stationd.analysis.predictions import Predicted, listed, paths_of
from stationd.analysis.reduce import NormalPoint, NormalPoints, ReducedPasses
from stationd.analysis.results import Row, Table
from stationd.bus.kinds import KINDS, added_types
from stationd.bus.messages import Parcel
from stationd.bus.zeromq import ZmqSender
from stationd.control.daemon.start import Outlets, open_outlets
from stationd.earth.instant import Instant
from stationd.earth.leap import leap_table, use_leap_table
from stationd.earth.orientation import eop_table, use_eop_table
from stationd.simulation.run import in_virtual_time
from stationd.simulation.setup import SimOptions, Simulation, prepare
from stationd_sim.audit.shots import Audit

_KEPT_KINDS = [kind for kind in KINDS if kind not in ("pointing", "ranges", "sky")]


class SimulatedPass(Row):
    """A pass that the simulated station worked: its `pass` message, with its normal points."""

    kind: str
    station: str
    target: str
    start: Instant
    end: Instant
    events: int
    returns: int
    rms_ps: float | None
    normal_points: NormalPoints
    time_bias_ms: float | None
    range_bias_m: float | None
    counts: int
    rms_hz: float | None
    files: list[str]


class SimulatedPasses(Table[SimulatedPass]):
    """The passes of a simulation. Their files are in `folder`; `audit` judges the laser's shots."""

    _row_type = SimulatedPass
    formats: ClassVar = ReducedPasses.formats | {"counts": ".0f", "rms_hz": ".2f"}

    def __init__(self, payloads: dict[str, list[bytes]], folder: Path, audit: str) -> None:
        self._payloads, self.folder, self.audit = payloads, folder, audit
        passes, points = [], defaultdict[str, list[NormalPoint]](list)
        for fields in map(json.loads, payloads["normal-point"]):
            if fields["final"]:
                points[fields["target"]].append(NormalPoint.from_json(fields))
        for fields in map(json.loads, payloads["pass"]):
            # Each pass publishes its final points together, so they are the next in line.
            waiting, count = points[fields["target"]], fields["normal_points"]
            fields["normal_points"], waiting[:count] = NormalPoints(waiting[:count]), []
            passes.append(SimulatedPass.from_json(fields))
        super().__init__(passes)

    @property
    def normal_points(self) -> NormalPoints:
        """The final points of all the passes."""
        return NormalPoints(point for each in self for point in each.normal_points)

    def paths(self, suffix: str = "") -> list[Path]:
        """The files that these passes wrote, or only those with a suffix such as ".frd"."""
        names = (name for row in self for name in row.files)
        return [self.folder / name for name in names if name.endswith(suffix.lstrip("*"))]

    def messages(self, kind: str) -> Table[Row]:
        """What the station published of one kind. Pointing, ranges and sky are not kept."""
        payloads = self._payloads[arguments.choice(kind, list(self._payloads), "kind")]
        return Table(Row.from_json(json.loads(each)) for each in payloads)


class _Recorder:
    """Takes the ZeroMQ sender's place: keeps each message, and passes it on if there is one."""

    def __init__(self, sender: ZmqSender | None) -> None:
        self._sender, self.endpoint = sender, sender.endpoint if sender else None
        self.payloads: dict[str, list[bytes]] = {
            kind: [] for kind in (*_KEPT_KINDS, *added_types())
        }

    def send(self, parcel: Parcel) -> None:
        if (kind := parcel.topic.split("/", 2)[2]) in self.payloads:
            self.payloads[kind].append(parcel.payload)
        if self._sender:
            self._sender.send(parcel)


@public
def simulate(
    config: File | None = None,
    *,
    predictions: Predicted | None = None,
    target: str | int | None = None,
    site: Place | None = None,
    sites: Files | None = None,
    start: Time | None = None,
    duration: Duration | None = None,
    speed: str | float = "max",
    seed: int | None = None,
    out: File | None = None,
    pub: str | None = None,
    mqtt: str | None = None,
    time_bias_ms: float | None = None,
    range_bias_m: float | None = None,
    fire_hz: float | None = None,
    divergence_urad: float | None = None,
    jitter_ps: float | None = None,
    return_rate: float | None = None,
    noise_hz: float | None = None,
    replay: File | None = None,
    faults: File | None = None,
    max_tle_age: Duration | None = None,
    log_level: str = "error",
) -> SimulatedPasses:
    """Runs the daemon against simulated instruments, in virtual time, as `stationd sim` does.

    By default it works one good pass of the demo's targets, and writes to the folder
    `stationd-sim`. It publishes only if `pub` (a ZeroMQ endpoint) or `mqtt` (a broker's URL) is
    given. Predictions are read again from their files, with the config's settings rather than
    those given to `load_predictions`.
    """
    pace, level = arguments.speed(speed), arguments.log_level(log_level)
    for flag, address in ("--pub", pub), ("--mqtt", mqtt):
        if not isinstance(address, str | None):
            raise arguments.wrong_type(address, flag, "an address, as text")
    sky = {
        "duration_s": arguments.optional_duration_s(duration, "--duration"),
        "seed": seed,
        "time_bias_ms": time_bias_ms,
        "range_bias_m": range_bias_m,
        "divergence_urad": divergence_urad,
        "jitter_ps": jitter_ps,
        "return_rate": return_rate,
        "noise_hz": noise_hz,
    }
    options = SimOptions(
        config=arguments.optional_path(config, "--config"),
        predictions=paths_of(listed(predictions)) or None,
        target=arguments.name(target, "--target"),
        site=None if site is None else arguments.site_text(site),
        sites=arguments.paths(sites, "--sites"),
        start=None if start is None else arguments.time(start, "--start"),
        out=arguments.optional_path(out, "--out"),
        pub=pub,
        mqtt=mqtt,
        fire_hz=_native(fire_hz),
        replay=arguments.optional_path(replay, "--replay"),
        faults=arguments.optional_path(faults, "--faults"),
        max_tle_age_s=arguments.optional_duration_s(max_tle_age, "--max-tle-age"),
        sky={key: _native(value) for key, value in sky.items()},
    )
    with _restoring_settings():
        sim = prepare(options)
        zeromq, broker = sim.config.zeromq, replace(sim.config.mqtt, embedded=False)
        asked = replace(sim.config, zeromq=replace(zeromq, endpoint=pub or ""), mqtt=broker)
        with open_outlets(asked) as outlets:
            recorder = _Recorder(outlets.zeromq)
            audit = _run(sim, Outlets(cast(ZmqSender, recorder), outlets.broker), level, pace)
    result = SimulatedPasses(recorder.payloads, sim.config.data_dir, audit.verdict())
    if not result:
        warn(['the station worked no pass; messages("alarm") and messages("status") may say why'])
    return result


def _native(value: Any) -> Any:
    """The config's checks refuse numpy's numbers."""
    return value.item() if isinstance(value, np.generic) else value


def _run(sim: Simulation, outlets: Outlets, log_level: str, speed: float | None) -> Audit:
    """Runs in a thread, since the caller's may have an event loop and signal handlers."""
    stops, interrupted = [], threading.Event()

    async def note_how_to_stop(station: Any, _world: object) -> None:
        stops.append(partial(asyncio.get_running_loop().call_soon_threadsafe, station.stop))
        if interrupted.is_set():
            stops[0]()

    with ThreadPoolExecutor(1, "simulation") as pool:
        try:
            job = pool.submit(in_virtual_time, sim, outlets, log_level, speed, note_how_to_stop)
            return job.result()
        except KeyboardInterrupt:
            interrupted.set()
            with suppress(RuntimeError, IndexError):  # the station has ended, or not yet begun
                stops[0]()
            raise


@contextmanager
def _restoring_settings() -> Iterator[None]:
    """The daemon sets up logs and the Earth's tables for the whole process. This undoes that."""
    logs = structlog.get_config() if structlog.is_configured() else None
    levels = {name: logging.getLogger(name).level for name in ("mqtt", "amqtt", "transitions")}
    leap, orientation = leap_table(), eop_table()
    try:
        yield
    finally:
        use_leap_table(leap)
        use_eop_table(orientation)
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
        structlog.reset_defaults()
        if logs:
            structlog.configure(**logs)
