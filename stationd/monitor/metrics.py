"""The board as Prometheus metrics. docs/monitoring.md lists them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from stationd.bus import messages as bus
from stationd.monitor.board import Board, StationBoard
from stationd.monitor.feed import Feed

Sample = tuple[str, float | None, dict[str, str]]

HELP = {
    "up": "Whether the station was heard in the last 5 s, and is not offline",
    "silence_seconds": "Time since the station's last message",
    "state": "1 for the station's present state",
    "laser_permit": "Whether the laser may fire",
    "shutter_open": "Whether the shutter reports itself open",
    "device_ok": "Whether the device works",
    "alarm": "1 for each active alarm",
    "pointing_error_degrees": "How far the mount is from the target",
    "returns_per_second": "Returns a second, over the last 5 s",
    "time_bias_seconds": "How late the latest target was",
    "range_bias_meters": "How much farther than predicted the latest target was",
    "system_delay_seconds": "The system delay from the latest calibration",
    "calibration_jump_seconds": "The latest calibration less the median of the last ten",
    "pressure_pascals": "Air pressure",
    "temperature_kelvin": "Air temperature",
    "humidity_ratio": "Relative humidity",
    "dropped_total": "What the daemon's queues and instruments have lost",
    "events_total": "Events in the range gate",
    "returns_total": "Returns from satellites",
    "normal_points_total": "Final normal points",
    "doppler_counts_total": "Doppler counts",
    "passes_total": "Passes ended",
    "bus_connected": "0 while the broker cannot be reached",
    "bus_messages_total": "Messages at this subscriber, by what became of them",
}


class BoardCollector(Collector):
    """Gives Prometheus the board's metrics at each scrape."""

    def __init__(self, board: Board, feed: Feed) -> None:
        self._board, self._feed = board, feed

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, value, labels in self._samples():
            if value is None:
                continue
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(f"stationd_{name.removesuffix('_total')}", HELP[name], kind)
            with suppress(OverflowError):  # JSON has no largest integer
                families[name].add_sample(f"stationd_{name}", labels, float(value))
        yield from families.values()

    def _samples(self) -> Iterator[Sample]:
        yield "bus_connected", not self._feed.trouble, {}
        for outcome, count in asdict(self._feed.counts).items():
            yield "bus_messages_total", count, {"outcome": outcome}
        for station in self._board.in_order():
            for name, value, labels in _of_station(station):
                yield name, value, {"station": station.name} | labels


def _of_station(station: StationBoard) -> Iterator[Sample]:
    yield "up", station.live, {}
    yield "silence_seconds", round(station.silent_s, 3), {}
    for name in ("events", "returns", "normal_points", "passes"):
        yield f"{name}_total", station.totals[name], {}
    yield "doppler_counts_total", station.totals["counts"], {}
    if not station.live:  # an old reading must not pass for a fresh one
        return
    if status := station.latest(bus.StationStatus):
        yield "state", 1, {"state": status.state}
        yield "laser_permit", status.permit, {}
        yield "shutter_open", status.shutter_open, {}
        yield from (("device_ok", v == "ok", {"device": k}) for k, v in status.devices.items())
        yield from (("dropped_total", v, {"where": k}) for k, v in status.dropped.items())
    yield from (("alarm", 1, {"source": source}) for source in station.alarms)
    yield "returns_per_second", station.returns_hz, {}
    if pointing := station.latest(bus.Pointing):
        yield "pointing_error_degrees", pointing.error_deg, {}
    if fix := station.latest(bus.OrbitFix):
        late_s = math.nan if fix.time_bias_ms is None else fix.time_bias_ms / 1000
        yield "time_bias_seconds", late_s, {"target": fix.target}
        yield "range_bias_meters", fix.range_bias_m, {"target": fix.target}
    if calibration := station.latest(bus.CalibrationReport):
        yield "system_delay_seconds", calibration.system_delay_ps / 1e12, {}
        yield "calibration_jump_seconds", calibration.jump_ps / 1e12, {}
    if weather := station.latest(bus.WeatherReport):
        yield "pressure_pascals", weather.pressure_hpa * 100, {}
        yield "temperature_kelvin", weather.temperature_k, {}
        yield "humidity_ratio", weather.humidity_percent / 100, {}
