"""One pass, from the opening of its journal to its final products."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np
import structlog

from stationd.bus.messages import ExpectedGap
from stationd.config.station import CalibrationSection
from stationd.control.daemon.services import Services
from stationd.control.features.doppler_counter.live import LiveDoppler
from stationd.control.features.laser.acquisition import Aiming
from stationd.control.features.laser.base import LaserWork
from stationd.control.features.laser.ground_target import GroundRanging
from stationd.control.features.laser.satellite import LiveRanging
from stationd.control.health.faults import VISIT_CRASHED
from stationd.control.mount.drive import MountDrive
from stationd.control.mount.setup import at_home, route_of_pass
from stationd.control.mount.trajectory import GroundTrajectory, PassTrajectory, Trajectory
from stationd.control.results import messages as reports
from stationd.control.schedule.targets import ScheduledTarget, VisitPlan
from stationd.control.visit.context import pass_context
from stationd.control.visit.journal import VisitJournal
from stationd.devices import Input, Instant, Stamps
from stationd.doppler.counts import INTERVAL_S, Count
from stationd.earth.atmosphere import Atmosphere
from stationd.earth.units import LIGHT_M_S
from stationd.errors import StationError
from stationd.fixes.bias import OrbitBias
from stationd.formats.crd.model import WeatherRecord
from stationd.formats.sightings import write_sightings
from stationd.formats.text import file_stamp, one_word
from stationd.pointing.directions import to_az_el
from stationd.pointing.geometry import Axes
from stationd.pointing.mount import Mount
from stationd.pointing.route import Route
from stationd.pointing.track import DOWNLINK_M
from stationd.ranging.calibration import Calibration, system_delay
from stationd.ranging.model import RangeModel
from stationd.ranging.pairing import SystemDelay
from stationd.ranging.search import search
from stationd.store import records
from stationd.store.journal import Journal, Kind
from stationd.store.products import Products

log = structlog.get_logger()

_SEARCH_POLL_S = 0.25
_ROOM_POLL_S = 0.25
_FIRST_READING_POLL_S = 0.05
_WORTH_NOTING_S = 0.01
_ANGLES_EVERY_S = 5.0


class PassRun:
    """At any time it is on the satellite, on the ground target, or at rest with no `course`."""

    def __init__(
        self,
        services: Services,
        plan: VisitPlan,
        context: records.PassContext,
        journal: Journal,
        model: RangeModel | None,
        carried: OrbitBias | None,
        mount: Mount,
        route: Route,
        placed: bool,
    ) -> None:
        self._services, self.plan, self._context = services, plan, context
        self.name, self._base, self._weather = plan.target.name, plan.track.base, context.weather
        self.log = VisitJournal(journal, services.executor)
        self.log.note(Kind.CONTEXT, context)
        self.log.write(Kind.TRACK, records.pack_track(plan.track))
        self._mount, self._noted_s = mount, carried.time_s if carried else 0.0
        self._sky = PassTrajectory(
            mount.geometry, plan.track, route, (plan.start, plan.end), self._air()
        )
        self._placed = placed  # whether the route was planned from where the mount really is
        self._angles_noted: Instant | None = None
        self.gaps: list[ExpectedGap] = []
        self._take_route(route)
        self.ranging = self.doppler = None
        if model:
            settings, most_db = services.config.ranging, services.instruments.most_db
            self.ranging = LiveRanging(context, model, settings, most_db, carried, services.publish)
            model.add_weather(self._weather.time.since(self._base), self._weather.weather)
        if context.downlink:
            self.doppler = LiveDoppler(
                self.name, context.site, plan.track, context.downlink, services.publish
            )
        self.aiming = Aiming(services.config, plan, self._sky, self.ranging, carried)
        self.trajectory: Trajectory | None = None
        self.target: ScheduledTarget | CalibrationSection = plan.task
        self.laser: LaserWork | None = self.ranging
        self.ending = False
        self.fruitless_s = 0.0  # spent listening since the last signal

    @classmethod
    async def open(
        cls,
        services: Services,
        plan: VisitPlan,
        weather: WeatherRecord,
        delay: SystemDelay,
        carried: OrbitBias | None,
        steering: MountDrive,
    ) -> "PassRun":
        """`carried` is the bias that the target had on its last pass."""
        config, executor, model = services.config, services.executor, None
        late_s = carried.time_s if carried else 0.0
        context = pass_context(config, plan, weather, delay, late_s, services.simulated)
        if laser := context.laser:
            model = await executor.compute(
                RangeModel,
                plan.track,
                context.site,
                weather.weather,
                laser.wavelength_nm,
                laser.com_offset_m,
            )
        placed = steering.position is not None
        route = await _route(services, plan, steering)
        stem = f"{file_stamp(plan.start)}_{one_word(plan.target.name).lower()}"
        journal = await executor.wait_on(services.journal, config.data_dir / "journal", stem)
        return cls(services, plan, context, journal, model, carried, steering.mount, route, placed)

    @property
    def on_ground(self) -> bool:
        return isinstance(self.laser, GroundRanging)

    @property
    def search_phase(self) -> str | None:
        return self.aiming.phase if self.trajectory is self._sky else None

    def turn_to_ground(self, target: CalibrationSection, here_deg: Axes) -> GroundRanging:
        assert self.ranging
        nominal_ps = self.ranging.pairer.delay.delays_ps[0]
        self.laser = GroundRanging(
            self._services, target, self._base, self._weather.weather, nominal_ps
        )
        self.target = target
        turns = self._mount.axes[0].turns(target.az_deg, target.az_deg) or [0]
        az_deg = min((target.az_deg + turn for turn in turns), key=lambda az: abs(az - here_deg[0]))
        self.trajectory = GroundTrajectory(
            self._mount.geometry, at_home(self._mount, az_deg, target.el_deg)
        )
        return self.laser

    def turn_to_sky(self) -> None:
        self.trajectory, self.laser, self.target = self._sky, self.ranging, self.plan.task

    def calibrated(self, calibration: Calibration) -> None:
        self.log.note(Kind.CALIBRATION, calibration)
        if self.ranging:
            self.ranging.pairer.delay = system_delay([calibration], self._base)

    def doubt(self, text: str) -> None:
        """Marks the pass's files as suspect."""
        self.log.write(Kind.DOUBT, f"{text[0].upper()}{text[1:]}.".encode())

    def has_signal(self, now: Instant) -> bool:
        return bool(
            (self.ranging and self.ranging.detector.locked)
            or (self.doppler and self.doppler.has_signal(now.since(self._base)))
        )

    def listened(self, now: Instant, for_s: float, firing: bool) -> None:
        """A target that is only pointed at, or tuned to, has no signal to wait for."""
        if self.has_signal(now):
            self.fruitless_s = 0.0
        elif self.trajectory is self._sky and (firing or (self.doppler and self._is_counted)):
            self.fruitless_s += for_s * (now >= self.plan.start)

    @property
    def _is_counted(self) -> bool:
        return "counter" in self._services.instruments.all

    def tied(self, offsets_ps: dict[str, int]) -> None:
        for device, offset_ps in offsets_ps.items():
            self.log.note(Kind.TIE, records.TieRecord(device, offset_ps))

    def take(self, device: str, stamps: Stamps, offset_ps: int) -> None:
        """Journals a batch before anything else happens to it."""
        epochs_ps = stamps.offsets_ps + (stamps.base_ps + offset_ps - self._base.ps)
        if device == "counter":
            if self.doppler and not self.on_ground:
                self.log.events(Kind.BEATS, epochs_ps, None)
                self.doppler.add(epochs_ps)
        elif self.laser:
            stops = device == "return_timer" or stamps.input is Input.RETURN
            kinds = (
                (Kind.GROUND_SHOTS, Kind.GROUND_STOPS)
                if self.on_ground
                else (Kind.SHOTS, Kind.STOPS)
            )
            self.log.events(kinds[stops], epochs_ps, stamps.amplitude if stops else None)
            self.laser.add(epochs_ps, stops, stamps.amplitude if stops else None)

    def take_count(self, start: Instant, frequency_hz: float) -> None:
        """The beat's mean frequency over the second from `start`."""
        if self.doppler and self.plan.start <= start and not self.on_ground:
            count = Count(start.since(self._base), frequency_hz * INTERVAL_S)
            self.log.note(Kind.COUNT, count)
            self.doppler.add_gated(count)

    def downlink_hz(self, now: Instant) -> float | None:
        """What a receiver should be tuned to, until the next call half a second from now."""
        if not (sent_hz := self.plan.target_config.frequency_hz):
            return None
        sky = self._sky
        at_s = min(max(now.since(self._base) + 0.25, sky.start_s), sky.end_s) - sky.offset.late_s
        rate_m_s = float(self.plan.track.rates(np.array([at_s]), DOWNLINK_M)[0])
        return sent_hz * (1 - rate_m_s / LIGHT_M_S)

    def note_weather(self, record: WeatherRecord) -> None:
        if record != replace(self._weather, time=record.time):
            self._weather = record
            self.log.note(Kind.WEATHER, record)
            self._sky.air = self._air()
            if self.ranging:
                self.ranging.model.add_weather(record.time.since(self._base), record.weather)

    def process(self, now: Instant) -> None:
        if self.laser:
            self.laser.process(now.since(self._base))

    def summarise_ranges(self, now: Instant) -> None:
        if self.laser:
            self.laser.summarise(now.since(self._base))

    def aim(self, steering: MountDrive, now: Instant) -> None:
        if self.trajectory is not self._sky:
            return
        self.aiming.update(now)
        self.aiming.note_sighting(steering, now)
        if not (self.ranging and self.ranging.detector.locked):
            return
        position, beam, last = steering.position, steering.beam, self._angles_noted
        if (
            position
            and beam
            and steering.on_target
            and not (last and now.since(last) < _ANGLES_EVERY_S)
        ):
            self.log.note(
                Kind.ANGLES, records.AnglesRecord(position.time.rounded(6), *to_az_el(beam))
            )
            self._angles_noted = now
        # The final reduction searches afresh, and has to be told where.
        late_s = self._sky.offset.late_s
        if abs(late_s - self._noted_s) > _WORTH_NOTING_S:
            self.log.note(Kind.LATE, late_s)
            self._noted_s = late_s

    def summarise_doppler(self, now: Instant) -> None:
        if self.doppler:
            self.doppler.summarise(with_fixes=not (self.ranging and self.ranging.bias))
            if curve := self.doppler.curve:
                self.aiming.heed_doppler(curve.bias, now)

    async def work(self, steering: MountDrive) -> None:
        """The slow jobs of the pass, until it is ending."""
        jobs = self._keep_searching, self._keep_syncing, self._keep_checking_room
        keep_running = partial(self._services.crashes.keep_running, VISIT_CRASHED)
        await asyncio.gather(*map(keep_running, (*jobs, partial(self._reroute, steering))))

    async def finish(self, end: Instant) -> Products | None:
        services, start, path = self._services, self.plan.start, self.log.path
        if self.doppler:
            self.doppler.summarise(with_fixes=False)
        self.log.note(Kind.END, end)
        await self.log.close()
        if end <= start:  # stopped while waiting for the target to rise
            with suppress(OSError):
                await services.executor.wait_on(path.unlink)
            return None
        services.alarms.set("sightings", await self._keep_sightings())
        return await services.keeper.finish(path, end)

    def _take_route(self, route: Route) -> None:
        gaps = [reports.expected_gap(self._base, gap) for gap in route.gaps]
        for gap in gaps if gaps != self.gaps else []:
            log.warning("a gap is expected", target=self.name, **msgspec.structs.asdict(gap))
        self._sky.route, self.gaps = route, gaps

    async def _reroute(self, steering: MountDrive) -> None:
        """The best way round depends on where the mount is, which may only now become known."""
        while not (self._placed or self.ending):
            if steering.position:
                with suppress(StationError):
                    self._take_route(await _route(self._services, self.plan, steering))
                return
            await asyncio.sleep(_FIRST_READING_POLL_S)

    async def _keep_sightings(self) -> str | None:
        """Gives the cause, if it fails."""
        path = self._services.config.data_dir / "sightings" / f"{self.log.path.stem}.csv"
        try:
            if self.aiming.sightings:
                await self._services.executor.wait_on(write_sightings, path, self.aiming.sightings)
        except StationError as error:
            return str(error)
        return None

    async def _keep_searching(self) -> None:
        while self.ranging and not self.ending:
            if window := self.ranging.detector.window():
                with suppress(StationError):  # the next search gets a new worker
                    self.ranging.detector.offer(
                        await self._services.executor.compute(search, window)
                    )
            await asyncio.sleep(_SEARCH_POLL_S)

    async def _keep_syncing(self) -> None:
        while self._services.real_time and not self.ending:
            await self.log.sync()

    async def _keep_checking_room(self) -> None:
        while not self.ending:
            await self.log.check_room()
            await asyncio.sleep(_ROOM_POLL_S)

    def _air(self) -> Atmosphere:
        wavelength_nm = self._services.config.ranging.wavelength_nm
        return Atmosphere(self._context.site, self._weather.weather, wavelength_nm)


async def _route(services: Services, plan: VisitPlan, steering: MountDrive) -> Route:
    here_deg = steering.position.value if steering.position else None
    span, now = (plan.start, plan.end), services.clock.now()
    return await services.executor.compute(
        route_of_pass, services.config, steering.mount, plan.track, span, here_deg, now
    )
