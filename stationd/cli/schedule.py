"""`stationd schedule`."""

from typing import Annotated, Any

import typer

from stationd.cli import options
from stationd.cli.operate import ConfigFile
from stationd.cli.output import print_rows

_FORMATS = {"target": "", "start": "", "end": "", "max_el_deg": ".1f", "work": "", "reason": ""}
_LONGEST_S = 7 * 86_400


def schedule(
    path: ConfigFile,
    start: Annotated[str, typer.Option("--from", metavar="TIME")] = "now",
    span: Annotated[str, typer.Option("--for", metavar="DURATION")] = "12h",
    as_json: options.Json = False,
) -> None:
    """Show what the daemon would track, and why it would leave a pass out."""
    from stationd.config.load import load_config, use_earth_tables
    from stationd.control.health.instruments import Instruments
    from stationd.control.mount.setup import build_mount
    from stationd.control.schedule import go_flags
    from stationd.control.schedule.planner import Situation, make_schedule
    from stationd.control.schedule.targets import find_targets, listed_twice, load_catalog
    from stationd.runtime.clock import SystemClock

    now, span_s = options.read_time(start, "--from"), options.read_duration_s(span, "--for")
    options.in_range(span_s, 1, _LONGEST_S, "--for")
    config = load_config(path)
    use_earth_tables(config.earth)
    catalog = load_catalog(config)
    targets = find_targets(config, catalog)
    today = SystemClock().now()  # a flag that is fresh now is taken to be kept so
    barred = {t.name: why for t in targets if (why := go_flags.refusal(t, now, today))}
    found = make_schedule(
        config,
        build_mount(config, Instruments.unwired(config)),
        targets,
        Situation(now, barred=barred),
        span_s,
    )
    rows: list[dict[str, Any]] = [
        {"kind": "visit", "target": each.target.name, "start": each.start, "end": each.end}
        | {"max_el_deg": round(each.max_el_deg, 2), "work": each.target.work, "reason": None}
        for each in found.visits
    ]
    rows += [
        {"kind": "left-out", "target": each.target.name, "start": each.start, "end": each.end}
        | {"max_el_deg": round(each.max_el_deg, 2), "work": None, "reason": each.reason}
        for each in found.left_out
    ]
    rows.sort(key=lambda row: row["start"])
    digits = 3 if as_json else 0
    times = ({key: row[key].iso(digits) for key in ("start", "end")} for row in rows)
    print_rows([row | each for row, each in zip(rows, times, strict=True)], as_json, _FORMATS)
    options.warn([trouble for trouble in found.troubles.values() if trouble])
    options.warn([] if rows else ["no target rises in that time"])
    options.warn(listed_twice(targets))
    options.warn_of(catalog)
