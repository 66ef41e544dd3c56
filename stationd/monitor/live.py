"""The board as one screen of a terminal."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from stationd.bus import messages as bus
from stationd.bus.kinds import AnyMessage
from stationd.bus.overview import Schedule, StationFix
from stationd.errors import printable
from stationd.monitor.board import Board, StationBoard
from stationd.monitor.feed import Feed
from stationd.monitor.lines import describe

_COLOURS = {"tracking": "bold green", "acquiring": "yellow", "offline": "red"}
_COLOURS |= dict.fromkeys(("fault", "stopped"), "bold red")
_LONGEST = 300

Row = tuple[str, Text]


def _text(words: str, style: str = "") -> Text:
    return Text(printable(words[:_LONGEST]), style, no_wrap=True, overflow="ellipsis")


def screen(board: Board, feed: Feed, height: int, notes: Sequence[str]) -> RenderableType:
    """One station in full, or several as a table. `notes` are the latest gaps and the like."""
    stations = board.in_order()
    foot = [_text(each, "yellow") for each in notes]
    foot += [_text(feed.trouble, "bold red")] if feed.trouble else []
    foot.append(_text(f"{feed.address}: {feed.counts}. Ctrl-C ends.", "dim"))
    room = max(height - len(foot) - 1, 3)
    if not stations:
        return Group(_text("Waiting for a station…"), Text(), *foot)
    if len(stations) == 1:
        return Group(_grid(list(_one(stations[0]))[:room]), Text(), *foot)
    below = [row for each in stations for row in _alarms(each, f"{each.name}: ")][: room // 4]
    joined = [fix for each in stations for fix in each.fixes.values() if fix.stations]
    below += [(fix.kind, _line(fix)) for fix in joined[::-1][: room // 4]]
    return Group(_table(stations, room - len(below) - 3), Text(), _grid(below), *foot)


def _grid(rows: Sequence[Row]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="cyan", no_wrap=True, min_width=13)
    grid.add_column(no_wrap=True, ratio=1)
    grid.expand = True
    for row in rows:
        grid.add_row(*row)
    return grid


def _state(station: StationBoard) -> Text:
    if station.live or station.state == "offline":
        return _text(station.state, _COLOURS.get(station.state, ""))
    return _text(f"STALE, silent for {station.silent_s:.0f} s", "bold white on red")


def _line(message: AnyMessage) -> Text:
    return _text(f"{(message.time or '')[11:19]}  {describe(message)}")


def _alarms(station: StationBoard, prefix: str = "") -> Iterator[Row]:
    for source, cause in station.alarms.items():
        yield "ALARM", _text(f"{prefix}{source}: {cause}", "bold red")


def _one(station: StationBoard) -> Iterator[Row]:
    status = station.latest(bus.StationStatus)
    yield "station", _text(f"{station.name}  {station.now or ''}", "bold")
    yield "state", _state(station)
    yield from _alarms(station)
    if status and station.live:
        yield from [("held", _text(status.held, "yellow"))] if status.held else []
        yield "target", _text(status.target or "none")
        held = _text(f"held: {'; '.join(status.permit_reasons)}")
        yield "laser", _text("PERMITTED", "bold green") if status.permit else held
        yield from (("not checked", _text(text, "yellow")) for text in status.unchecked)
        ill = [f"{name} {state}" for name, state in status.devices.items() if state != "ok"]
        yield "devices", _text(", ".join(ill), "red") if ill else _text("all ok")
    if station.live and (pointing := station.latest(bus.Pointing)):
        yield "pointing", _text(describe(pointing))
    if station.live and (rate_hz := station.returns_hz) is not None:
        yield "returns", _text(f"{rate_hz:.1f} a second")
    plan = station.latest(Schedule)
    for visit in plan.visits[:2] if plan else []:
        yield "schedule", _text(f"{visit.start[11:19]}  {visit.target}, to {visit.max_el_deg:.0f}°")
    latest: list[AnyMessage | None] = [station.latest(bus.DopplerCount)]
    latest += list(station.points)[:-5:-1]
    latest += [station.latest(bus.SatelliteFix), station.latest(bus.OrbitFix)]
    latest += [station.latest(StationFix), station.latest(bus.CalibrationReport)]
    latest += [station.latest(bus.WeatherReport), *list(station.passes)[:-4:-1]]
    yield from ((each.kind, _line(each)) for each in latest if each)


def _table(stations: list[StationBoard], room: int) -> Table:
    table = Table(box=None, header_style="cyan", pad_edge=False)
    for heading in ("station", "state", "target", "laser"):
        table.add_column(heading, no_wrap=True, max_width=26)
    # A network does not subscribe to the frequent kinds.
    aiming = any(each.latest(bus.Pointing) for each in stations)
    aim_headings = ["error ″", "returns/s"] if aiming else []
    for heading in [*aim_headings, "normal point", "alarms"]:
        table.add_column(heading, justify="right", no_wrap=True)
    if len(stations) > room:  # those in trouble must not be the ones left out
        stations = sorted(stations, key=lambda each: (not each.alarms, each.live))
        table.caption = f"and {len(stations) - max(room, 1)} more"
    for station in stations[: max(room, 1)]:
        status, pointing = station.latest(bus.StationStatus), station.latest(bus.Pointing)
        error_deg, rate_hz = pointing.error_deg if pointing else None, station.returns_hz
        aim = [
            "" if each is None else f"{each:.1f}"
            for each in (error_deg and error_deg * 3600, rate_hz)
        ]
        cells = [
            status.target or "" if status else "",
            "permitted" if status and status.permit else "",
            *(aim if aiming else []),
            (station.points[-1].time or "")[11:19] if station.points else "",
            str(len(station.alarms) or ""),
        ]
        shown = cells if station.live else []
        table.add_row(_text(station.name), _state(station), *map(_text, shown))
    return table
