"""One pass, from the opening of its journal to its final products."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import structlog

from stationd.control import reports
from stationd.control.alarms import Alarms, Publish
from stationd.control.config import Config
from stationd.control.live_doppler import LiveDoppler
from stationd.control.live_ranging import LiveRanging
from stationd.control.planning import Plan
from stationd.control.rig import Rig
from stationd.control.steering import Course
from stationd.devices import Instant, Stamps
from stationd.doppler.counts import Downlink
from stationd.earth.atmosphere import Atmosphere
from stationd.earth.units import Ints
from stationd.errors import StationError
from stationd.formats.crd import IlrsStation, WeatherRecord
from stationd.formats.text import one_word
from stationd.pointing.track import GEOMETRIC
from stationd.ranging.model import RangeModel
from stationd.ranging.pipeline import RangingRules
from stationd.ranging.search import search
from stationd.ranging.targets import com_offset_m, standard_bin_s
from stationd.runtime.clock import Clock
from stationd.runtime.executor import Executor
from stationd.store import records
from stationd.store.journal import Journal, Kind
from stationd.store.products import make_products

log = structlog.get_logger()

_KINDS = {"shot_timer": Kind.SHOTS, "return_timer": Kind.STOPS, "counter": Kind.BEATS}
_SYNC_EVERY_S = 0.15
_SEARCH_POLL_S = 0.25
# A time bias steers the mount only once it is known this well.
_STEERING_SIGMA_S = {"laser": 0.001, "doppler": 0.05}


@dataclass(frozen=True)
class Services:
    """What every part of a running station shares."""

    config: Config
    clock: Clock
    executor: Executor
    rig: Rig
    publish: Publish
    alarms: Alarms
    simulated: bool
    durable: bool  # False in virtual time, where syncing five times a second would only be slow


def pass_context(services: Services, plan: Plan, weather: WeatherRecord) -> records.PassContext:
    config, wish = services.config, plan.wish
    station, ilrs, ranging, site = config.station, config.ilrs, config.ranging, config.station.site
    xyz_m = site.from_enu(plan.track.values(plan.track.edges_s, GEOMETRIC))
    height_m = float((xyz_m**2).sum(axis=1).mean() ** 0.5 - (site.xyz_m**2).sum() ** 0.5)
    rules = RangingRules(
        wavelength_nm=ranging.wavelength_nm,
        system_delay_ps=ranging.system_delay_ps,
        com_offset_m=com_offset_m(plan.target, plan.provenance, wish.com_offset_m),
        bin_s=wish.bin_s or standard_bin_s(plan.target, height_m),
        min_returns=ranging.min_returns,
        clip_sigmas=ranging.clip_sigmas,
        false_alarm_rate=ranging.false_alarm_rate,
    )
    downlink = Downlink(wish.frequency_hz or 0, config.doppler.beat_hz, config.doppler.divider)
    return records.PassContext(
        station=station.name,
        ilrs=IlrsStation(
            ilrs.name or station.name,
            ilrs.pad,
            ilrs.system,
            ilrs.occupancy,
            ilrs.time_scale,
            ilrs.network,
        ),
        site=site,
        target=plan.target,
        provenance=plan.provenance,
        start=plan.start,
        weather=weather,
        ranging=rules if wish.laser else None,
        downlink=downlink if wish.frequency_hz else None,
        simulated=services.simulated,
    )


class PassRun:
    def __init__(
        self,
        services: Services,
        plan: Plan,
        context: records.PassContext,
        journal: Journal,
        model: RangeModel | None,
    ) -> None:
        self._services, self.plan, self._journal = services, plan, journal
        self._site, self._weather = context.site, context.weather
        self.name, self._base = plan.target.name, plan.track.base
        self.course = Course(plan.track, plan.start, plan.end, self._air())
        self.ranging = self.doppler = None
        if model and context.ranging:
            self.ranging = LiveRanging(
                self.name,
                context.site,
                model,
                context.ranging,
                services.config.ranging,
                services.publish,
            )
            model.add_weather(self._weather.time.since(self._base), self._weather.weather)
        if context.downlink:
            self.doppler = LiveDoppler(
                self.name, context.site, plan.track, context.downlink, services.publish
            )
        self.ending = False
        self.failure: str | None = None
        self._record(Kind.CONTEXT, msgspec.json.encode(context))
        self._record(Kind.TRACK, records.pack_track(plan.track))

    @classmethod
    async def open(cls, services: Services, plan: Plan, weather: WeatherRecord) -> "PassRun":
        context, executor, model = pass_context(services, plan, weather), services.executor, None
        if rules := context.ranging:
            model = await executor.compute(
                RangeModel,
                plan.track,
                context.site,
                weather.weather,
                rules.wavelength_nm,
                rules.com_offset_m,
            )
        when = "{:04d}{:02d}{:02d}_{:02d}{:02d}{:02d}".format(*plan.start.calendar())
        folder = services.config.data_dir / "journal"
        journal = await executor.wait_on(
            Journal, folder, f"{when}_{one_word(plan.target.name).lower()}"
        )
        return cls(services, plan, context, journal, model)

    def has_signal(self, now: Instant) -> bool:
        return bool(
            (self.ranging and self.ranging.detector.locked)
            or (self.doppler and self.doppler.has_signal(now.since(self._base)))
        )

    def tied(self, offsets_ps: dict[str, int]) -> None:
        for device, offset_ps in offsets_ps.items():
            self._record(Kind.TIE, msgspec.json.encode(records.TieRecord(device, offset_ps)))

    def take(self, device: str, stamps: Stamps, offset_ps: int) -> None:
        """Journals a batch before anything else happens to it."""
        epochs_ps: Ints = stamps.offsets_ps + (stamps.base_ps + offset_ps - self._base.ps)
        self._record(_KINDS[device], records.pack_epochs(epochs_ps))
        if device == "counter":
            if self.doppler:
                self.doppler.add(epochs_ps)
        elif self.ranging:
            self.ranging.add(epochs_ps, stops=device == "return_timer")

    def note_weather(self, record: WeatherRecord) -> None:
        if (record.weather, record.measured) != (self._weather.weather, self._weather.measured):
            self._weather = record
            self._record(Kind.WEATHER, msgspec.json.encode(record))
            self.course.air = self._air()
            if self.ranging:
                self.ranging.model.add_weather(record.time.since(self._base), record.weather)

    def process(self, now: Instant) -> None:
        if self.ranging:
            self.ranging.process(now.since(self._base))

    def summarise_ranges(self, now: Instant) -> None:
        if self.ranging:
            self.ranging.summarise(now.since(self._base))
            bias = self.ranging.bias
            if bias and bias.time_sigma_s < _STEERING_SIGMA_S["laser"]:
                self.course.time_bias_s = bias.time_s

    def summarise_doppler(self) -> None:
        if self.doppler:
            self.doppler.summarise(with_fixes=not (self.ranging and self.ranging.bias))
            curve = self.doppler.curve
            if (
                curve
                and not self.ranging
                and curve.bias.time_sigma_s < _STEERING_SIGMA_S["doppler"]
            ):
                self.course.time_bias_s = curve.bias.time_s

    async def work(self) -> None:
        """The slow jobs of the pass, until it is ending."""
        await asyncio.gather(self._keep_searching(), self._keep_syncing())

    async def finish(self, end: Instant) -> None:
        services, start = self._services, self.plan.start
        self._record(Kind.END, msgspec.json.encode(end))
        try:
            await services.executor.wait_on(self._journal.close)
            if end <= start:  # stopped while waiting for the target to rise
                with suppress(OSError):
                    await services.executor.wait_on(self._journal.path.unlink)
                return
            products = await services.executor.compute(make_products, self._journal.path, end)
        except StationError as error:
            services.alarms.set("products", f"{error}; the events are in {self._journal.path}")
            return
        services.alarms.set("products", None)
        for message in reports.final_reports(self.name, start, end, products):
            services.publish(message)
        files = [str(path) for path in products.files]
        log.info(
            "pass ended",
            target=self.name,
            returns=products.returns,
            counts=products.counts,
            files=files,
        )

    async def _keep_searching(self) -> None:
        while self.ranging and not self.ending:
            if window := self.ranging.detector.window():
                with suppress(StationError):  # the next search gets a new worker
                    self.ranging.detector.offer(
                        await self._services.executor.compute(search, window)
                    )
            await asyncio.sleep(_SEARCH_POLL_S)

    async def _keep_syncing(self) -> None:
        while self._services.durable and not self.ending:
            if self._journal.dirty:
                try:
                    await self._services.executor.wait_on(self._journal.sync)
                except StationError as error:
                    self.failure = str(error)
            await asyncio.sleep(_SYNC_EVERY_S)

    def _record(self, kind: Kind, payload: bytes) -> None:
        try:
            if self.failure is None:  # nothing after a torn record could be read
                self._journal.append(kind, payload)
        except StationError as error:
            self.failure = str(error)

    def _air(self) -> Atmosphere:
        wavelength_nm = self._services.config.ranging.wavelength_nm
        return Atmosphere(self._site, self._weather.weather, wavelength_nm)
