"""The schedule as it stands, made again from what has happened so far."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

from stationd.bus import overview
from stationd.config.live import LiveConfig
from stationd.config.station import Config, TargetSection
from stationd.control.health.alarms import Alarms
from stationd.control.schedule.go_flags import GoFlags
from stationd.control.schedule.planner import Schedule, Situation, Visit, make_schedule
from stationd.control.schedule.target_list import TargetList
from stationd.control.schedule.targets import LOOK_AHEAD_S, ScheduledTarget, VisitPlan, plan_visit
from stationd.devices import Instant
from stationd.errors import PredictionError, StationError
from stationd.pointing.mount import Mount
from stationd.runtime.host import Host

_USUAL_SPAN_S = 6 * 3600.0
_NEAR_S = 3600.0  # a visit further off than this is not yet worked out
_WORTH_LEAVING_S = 60.0
_TROUBLED_REST_S = 600.0
_MOST_PUBLISHED = 40
_FLAGS_EVERY_S = 5.0


@dataclass(frozen=True)
class NextVisit:
    """The next visit, ready to be run."""

    visit: Visit
    plan: VisitPlan  # it may run past the visit's end, to finish a normal point
    following: Visit | None
    rivals: list[tuple[Instant, Instant]]

    def has_rival(self, now: Instant) -> bool:
        return any(start <= now < end.plus(-_WORTH_LEAVING_S) for start, end in self.rivals)


def _work_out(
    config: Config,
    mount: Mount,
    targets: list[ScheduledTarget],
    situation: Situation,
    only: set[str] | None,
) -> tuple[Schedule, NextVisit | None]:
    schedule = make_schedule(config, mount, targets, situation, _USUAL_SPAN_S)
    if not schedule.visits:
        schedule = make_schedule(config, mount, targets, situation, LOOK_AHEAD_S)
    visits = [each for each in schedule.visits if only is None or each.target.name in only]
    if not visits or (visits[0].start.since(situation.now) > _NEAR_S and only is None):
        return schedule, None
    visit, following, end = visits[0], visits[1] if visits[1:] else None, visits[0].end
    if (
        visit.bin_s
        and visit.target.target_config.laser
        and following
        and visit.priority < following.priority
    ):
        end = max(min(end.plus(visit.bin_s), visit.pass_end), end)
    try:
        plan = plan_visit(visit.target, config.station.site, visit.start, end, visit.max_el_deg)
    except PredictionError as error:
        rest = {visit.target.name: (visit.start.plus(_TROUBLED_REST_S), str(error))}
        situation = replace(situation, resting=dict(situation.resting) | rest, wanted=None)
        schedule, next_visit = _work_out(config, mount, targets, situation, only)
        schedule.troubles[visit.target.alarm_source] = str(error)
        return schedule, next_visit
    rivals = [(start, end) for name, start, end in schedule.open if name != visit.target.name]
    return schedule, NextVisit(visit, plan, following, rivals)


class CurrentSchedule:
    """The schedule of the coming hours, and its next visit."""

    def __init__(
        self,
        host: Host,
        config: LiveConfig,
        targets: TargetList,
        flags: GoFlags,
        mount: Mount,
        alarms: Alarms,
    ) -> None:
        self._host, self._config, self._mount, self._alarms = host, config, mount, alarms
        self.targets, self.flags = targets, flags
        self._resting: dict[str, tuple[Instant, str]] = {}
        self._served: dict[str, tuple[Instant, float]] = {}
        self._flag_changes = 0
        self.schedule = Schedule([], [], [], {})
        self.next_visit: NextVisit | None = None

    @property
    def version(self) -> tuple[int, int]:
        """It changes whenever the targets or their flags call for a new plan."""
        return self.targets.version, self._flag_changes

    async def renew(self, wanted: str | None, only: Callable[[TargetSection], bool] | None) -> bool:
        """Gives whether it could. `wanted` is the operator's choice of target.

        With `only`, the next visit is the first to such a target, however far off it is.
        """
        targets, now = self.targets.all, self._host.clock.now()
        self._resting = {name: each for name, each in self._resting.items() if now < each[0]}
        barred = {t.name: why for t in targets if (why := self.flags.refusal(t, now))}
        situation = Situation(now, barred, self._resting, self._served, wanted)
        names = {target.name for target in targets if only(target.target_config)} if only else None
        try:
            self.schedule, self.next_visit = await self._host.executor.compute(
                _work_out, self._config.current, self._mount, targets, situation, names
            )
        except StationError as error:
            self._alarms.set("planning", str(error))
            return False
        for source, trouble in (self.schedule.troubles | {"planning": None}).items():
            self._alarms.set(source, trouble)
        self.publish()
        return True

    async def keep_reading_flags(self, visited: Callable[[], list[ScheduledTarget]]) -> None:
        """A visit that is under way keeps its own flags through a reload."""
        while True:
            self._flag_changes += await self.flags.refresh(self.targets.all + visited())
            await asyncio.sleep(_FLAGS_EVERY_S)

    def served(self, visit: Visit, end: Instant) -> None:
        pass_end, served_s = self._served.get(visit.target.name, (visit.start, 0.0))
        self.targets.next_downlink(visit.target.name)
        served_s = (served_s if visit.start < pass_end else 0.0) + max(end.since(visit.start), 0)
        self._served[visit.target.name] = visit.pass_end, served_s

    def rest(self, target: ScheduledTarget, until: Instant, reason: str) -> None:
        self._resting[target.name] = until, reason

    def forget(self) -> None:
        """After a step of the clock, what was dated by it means nothing."""
        self._resting, self._served = {}, {}

    def publish(self) -> None:
        now = self._host.clock.now()
        visits = [
            overview.Visit(
                each.target.name,
                each.target.forecast.target.norad,
                each.start.iso(3),
                each.end.iso(3),
                round(each.max_el_deg, 2),
                each.target.target_config.laser,
                each.target.target_config.frequency_hz,
                each.path_deg,
            )
            for each in self.schedule.visits[:_MOST_PUBLISHED]
            if now < each.end
        ]
        left_out = [
            overview.LeftOut(each.target.name, each.start.iso(3), each.end.iso(3), each.reason)
            for each in self.schedule.left_out[:_MOST_PUBLISHED]
        ]
        self._alarms.publish(overview.Schedule(time=now.iso(3), visits=visits, left_out=left_out))
