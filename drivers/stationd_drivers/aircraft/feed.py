"""What the feeds share: the rules for when a list of aircraft can be trusted."""

from abc import abstractmethod

from stationd.devices import Aircraft, DeviceSetup, Instant
from stationd_drivers.aircraft.fields import Values
from stationd_drivers.aircraft.tracks import Tracks, distance_m
from stationd_drivers.wire.link import LinkedDevice

_OUTAGE_S = 6.0  # the silence after which the daemon turns the laser off
# A decoder needs several messages to place an aircraft. Until it has placed one, it gets longer.
_SETTLES_S, _SETTLES_EMPTY_S = 6.0, 10.0
_MANY_AIRCRAFT = 3  # so many aircraft do not fall silent together, nor all give a wild position
_TOGETHER_S, _CUT_OFF_S = 2.0, 10.0
_BEYOND_RADIO_M = 1_000_000

NO_BROADCAST = "Aircraft that do not broadcast their position by ADS-B are not seen."


class Feed(LinkedDevice):
    """A source of aircraft. Subclasses call `_trust` or `_distrust` as they hear from it."""

    quiet_s: float

    def __init__(self, setup: DeviceSetup, default_baud: int, confirms_jumps: bool = True) -> None:
        super().__init__(setup, default_baud)
        self._site, self._tracks = setup.site, Tracks(confirms_jumps)
        self._alive: Instant | None = None
        self._back_since: Instant | None = None
        self._has_placed = False
        self._distance_check: tuple[Instant, bool] | None = None

    @property
    def heard(self) -> Instant | None:
        """None also while the feed settles, after a start or an outage."""
        if self._alive is None or self._back_since is None:
            return self._alive
        now = self.link.now()
        settled = now.since(self._back_since) >= (
            _SETTLES_S if self._has_placed else _SETTLES_EMPTY_S
        )
        plainly_silent = now.since(self._alive) > _OUTAGE_S + 1
        return self._alive if settled or plainly_silent else None

    def aircraft(self) -> list[Aircraft]:
        return self._tracks.aircraft(self.link.now())

    async def session(self) -> None:
        try:
            await self._listen()
        finally:
            self._alive = None

    @abstractmethod
    async def _listen(self) -> None: ...

    def _report(self, address: str, values: Values, time: Instant, heard: Instant) -> None:
        self._tracks.report(address, values, time, heard)
        if "lat_deg" in values and self._back_since and time >= self._back_since:
            self._has_placed = True

    def _trust(self, what: str, alive: Instant) -> None:
        """The feed was working at the time `alive`."""
        now = self.link.now()
        if self._is_far_away(now):
            self._distrust(
                "all its aircraft are over 1,000 km away; check that this is the station's own "
                "receiver, and the signs of station.lat_deg and station.lon_deg"
            )
            return
        if self._alive is None or abs(now.since(self._alive)) > _OUTAGE_S:
            self._back_since, self._has_placed = now, False
        elif self._back_since and now.since(self._back_since) >= _SETTLES_EMPTY_S:
            self._back_since = None
        self._alive = alive
        self.link.answered(what)

    def _distrust(self, why: str) -> None:
        self._alive = None
        self.link.trouble(why)

    def _is_far_away(self, now: Instant) -> bool:
        if self._site is None:
            return False
        if self._distance_check is None or abs(now.since(self._distance_check[0])) >= 1:
            placed, site = self.aircraft(), self._site
            far = (distance_m(one, site.lat_deg, site.lon_deg) > _BEYOND_RADIO_M for one in placed)
            self._distance_check = now, len(placed) >= _MANY_AIRCRAFT and all(far)
        return self._distance_check[1]


class StreamFeed(Feed):
    """A feed that sends its reports without being polled."""

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _feed(self, data: bytes, now: Instant) -> bool:
        """Whether these bytes showed that the feed is there."""

    async def _listen(self) -> None:
        link, alive = self.link, self.link.now()
        self._begin()
        while (left_s := self.quiet_s - abs(link.now().since(alive))) - 1e-3 > 0:
            if self._feed(await link.read(left_s), now := link.now()):
                alive = now
        raise link.silence()


class RadioWatch:
    """Distinguishes, as far as possible, a decoder with a dead radio from an empty sky."""

    def __init__(self, tracks: Tracks, deaf_s: float) -> None:
        """A `deaf_s` of 0 lets the sky be empty for any time."""
        self._tracks, self._deaf_s = tracks, deaf_s
        self._received: Instant | None = None

    def received(self, time: Instant) -> None:
        self._received = time

    def doubt(self, now: Instant) -> str | None:
        self._received = self._received or now
        quiet_s = abs(now.since(self._received))
        if (
            quiet_s > _CUT_OFF_S
            and self._tracks.count_heard(self._received, _TOGETHER_S) >= _MANY_AIRCRAFT
        ):
            return "all its aircraft fell silent at once; check the decoder's radio and antenna"
        if 0 < self._deaf_s < quiet_s:
            return (
                f"the decoder has received nothing for {self._deaf_s:g} s; check its radio and "
                "antenna, or raise options.deaf_s if the sky here is often empty"
            )
        return None

    @property
    def blind_spot(self) -> str:
        if self._deaf_s:
            return f"A dead radio or antenna can pass for an empty sky for {self._deaf_s:g} s."
        return "A dead radio or antenna can pass for an empty sky; options.deaf_s sets a limit."
