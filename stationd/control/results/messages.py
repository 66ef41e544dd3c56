"""Results as bus messages."""

from typing import Any

from stationd.bus import messages
from stationd.bus.messages import ExpectedGap
from stationd.earth.instant import Instant
from stationd.earth.site import geodetic
from stationd.earth.units import PS_PER_S, Floats
from stationd.fixes.bias import OrbitBias
from stationd.pointing.route import Gap
from stationd.ranging.normal_points import NormalPoint
from stationd.ranging.recorded import scatter_values
from stationd.store.products import Products


def normal_point_fields(point: NormalPoint) -> dict[str, Any]:
    """The fields that the bus and `stationd reduce` have in common."""
    return {
        "time": point.epoch.iso(12),
        "seconds_of_day": point.epoch.utc()[1] / PS_PER_S,
        "flight_s": point.flight_ps / PS_PER_S,
        "returns": point.returns,
        **scatter_values(point.scatter),
    }


def normal_point(target: str, point: NormalPoint, final: bool) -> messages.NormalPoint:
    return messages.NormalPoint(target=target, final=final, **normal_point_fields(point))


def satellite_fix(
    target: str, when: Instant, xyz_m: Floats, source: messages.Source
) -> messages.SatelliteFix:
    x, y, z = xyz_m.round(4).tolist()
    lat_deg, lon_deg, height_m = map(float, geodetic(xyz_m))
    return messages.SatelliteFix(
        time=when.iso(12),
        target=target,
        source=source,
        xyz_m=(x, y, z),
        lat_deg=round(lat_deg, 9),
        lon_deg=round(lon_deg, 9),
        height_m=round(height_m, 4),
    )


def orbit_fix(target: str, when: Instant, bias: OrbitBias, final: bool) -> messages.OrbitFix:
    return messages.OrbitFix(
        time=when.iso(3),
        target=target,
        source="doppler" if bias.range_m is None else "laser",
        time_bias_ms=round(bias.time_s * 1000, 6),
        time_bias_sigma_ms=round(bias.time_sigma_s * 1000, 6),
        range_bias_m=_rounded(bias.range_m, 5),
        range_bias_sigma_m=_rounded(bias.range_sigma_m, 5),
        used=bias.used,
        final=final,
    )


def final_reports(
    target: str, start: Instant, end: Instant, products: Products
) -> list[messages.Message]:
    curve = products.curve
    bias = products.laser_bias or (curve.bias if curve else None)
    fix = orbit_fix(target, end, bias, final=True) if bias else None
    summary = messages.PassSummary(
        time=end.iso(3),
        target=target,
        start=start.iso(3),
        end=end.iso(3),
        events=products.events,
        returns=products.returns,
        rms_ps=round(products.scatter.rms_ps, 1) if products.scatter else None,
        normal_points=len(products.points),
        flat=products.flat,
        time_bias_ms=fix.time_bias_ms if fix else None,
        time_bias_sigma_ms=fix.time_bias_sigma_ms if fix else None,
        range_bias_m=fix.range_bias_m if fix else None,
        range_bias_sigma_m=fix.range_bias_sigma_m if fix else None,
        counts=products.counts,
        rms_hz=round(curve.rms_hz, 4) if curve else None,
        frequency_offset_hz=round(curve.offset_hz, 4) if curve else None,
        frequency_drift_hz_s=round(curve.drift_hz_s, 7) if curve else None,
        files=[str(path) for path in products.files],
    )
    points = [normal_point(target, point, final=True) for point in products.points]
    return [*points, *([fix] if fix else []), summary]


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals)


def expected_gap(base: Instant, gap: Gap) -> ExpectedGap:
    start, end = (base.plus(each).iso(3) for each in (gap.start_s, gap.end_s))
    return ExpectedGap(start, end, gap.cause, round(gap.worst_deg, 3))
