"""The laser permit. It is renewed at each tick on which nothing speaks against it."""

import structlog

from stationd.control.config import Config, TargetSection
from stationd.control.rig import Rig
from stationd.control.steering import READING_LASTS_S, Steering
from stationd.control.vigil import Vigil
from stationd.devices import FirePlan, Instant, Status
from stationd.devices.values import fresh
from stationd.earth.site import separation_deg
from stationd.earth.sun import sun_az_el_deg
from stationd.pointing.directions import to_az_el

log = structlog.get_logger()

_PERMIT_SPARE_S = 0.08  # how late the next tick may be
_SHUTTER_READING_LASTS_S = 0.5
_SHUTTER_MUST_CLOSE_S = 1.5
_SUN_LASTS_S = 10.0
# What the Sun moves in that time, and the most that refraction lifts it.
_SUN_MARGIN_DEG = 0.05 + 0.6
_LACKS = {Status.FAULT: "reports a fault"}
_NEEDED = "timer", "shot_timer", "return_timer", "laser", "gate", "attenuator"


class Interlock:
    def __init__(
        self, config: Config, rig: Rig, steering: Steering, vigil: Vigil, tick_s: float
    ) -> None:
        self._lasts_s = tick_s + _PERMIT_SPARE_S
        self._config, self._site, self._vigil = config, config.station.site, vigil
        self._rig, self._steering = rig, steering
        self._mask = config.pointing.horizon_mask.mask if config.pointing.horizon_mask else None
        self._needed = {name: rig.all[name] for name in _NEEDED if name in rig.all}
        self._sun: tuple[Instant, float, float] | None = None
        self._last_safe: Instant | None = None
        self.reasons = ["starting"]
        self.shutter_open: bool | None = None
        self.stuck_open = False

    def update(
        self, now: Instant, wish: FirePlan | str, target: TargetSection | None = None
    ) -> None:
        """`wish` is how the daemon would fire, or its own reason not to.

        With no target, it would fire at the ground target.
        """
        permit, laser = self._rig.permit, self._rig.laser
        shutter = fresh(permit.shutter_open, now, _SHUTTER_READING_LASTS_S) if permit else None
        self.shutter_open = shutter.value if shutter else None
        reasons = [wish] if isinstance(wish, str) else self._dangers(now, target)
        if permit and not reasons:
            permit.renew(now.plus(self._lasts_s))
        elif permit:
            permit.revoke()
        if laser:
            laser.stop() if reasons or isinstance(wish, str) else laser.fire(wish)
        if not (reasons and self.shutter_open) or self._last_safe is None:
            self._last_safe = now
        self.stuck_open = now.since(self._last_safe) > _SHUTTER_MUST_CLOSE_S
        if reasons != self.reasons and permit:
            log.info("permit withheld" if reasons else "permit granted", reasons=reasons)
        self.reasons = reasons

    def _dangers(self, now: Instant, target: TargetSection | None) -> list[str]:
        steering, limits, on_ground = self._steering, self._config.safety, target is None
        reasons = [
            f"{name} {_LACKS.get(device.health.status, 'is not answering')}"
            for name, device in self._needed.items()
            if device.health.status is not Status.OK
        ]
        if self.shutter_open is None:
            reasons.append("the shutter's state is unknown")
        position = fresh(steering.position, now, READING_LASTS_S)  # however slow the mount's line
        if position is None or steering.beam is None or steering.commanded is None:
            return [*reasons, "the mount's position is unknown"]
        if not steering.on_target:
            reasons.append("the mount is off target")
        # The encoders are a moment old, and the command says where the beam is going.
        beams = (
            to_az_el(steering.beam),
            to_az_el(steering.mount.geometry.direction(steering.commanded)),
        )
        if not on_ground and min(beams[0][1], beams[1][1]) < limits.min_el_deg:
            reasons.append("below the elevation limit")
        if not on_ground and self._mask and any(el < self._mask.limit_deg(az) for az, el in beams):
            reasons.append("below the horizon mask")
        if self._sun is None or abs(now.since(self._sun[0])) > _SUN_LASTS_S:
            self._sun = now, *sun_az_el_deg(self._site, now)
        _, az_deg, el_deg = self._sun
        clear_deg = limits.sun_clearance_deg + _SUN_MARGIN_DEG
        if min(separation_deg(az_deg, el_deg, *beam) for beam in beams) < clear_deg:
            reasons.append("too near the Sun")
        return reasons + self._vigil.dangers(now, beams, target)
