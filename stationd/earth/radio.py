"""What the air and the ionosphere do to a radio signal."""

import numpy as np

from stationd.earth.units import EARTH_RADIUS_M, Floats

_SHELL_HEIGHT_M = 350e3
_ELECTRONS_IN_A_TECU = 1e16


def zenith_delay_m(pressure_hpa: float, temperature_k: float, vapour_hpa: float) -> float:
    """Saastamoinen's zenith delay, which is the same at all radio frequencies."""
    return 0.0022768 * pressure_hpa + 0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa


def mapping(sin_el: Floats) -> Floats:
    """Slant delay over zenith delay, by Black and Eisner."""
    return np.asarray(1.001 / np.sqrt(0.002001 + np.maximum(sin_el, 0) ** 2))


def ionosphere_m(frequency_hz: float, content_tecu: float) -> float:
    """How much this electron content shortens a range that is measured by phase."""
    return 40.3 * content_tecu * _ELECTRONS_IN_A_TECU / frequency_hz**2


def shell_mapping(sin_el: Floats) -> Floats:
    """Slant over vertical electron content, as if it all lay in one thin shell."""
    ratio = EARTH_RADIUS_M / (EARTH_RADIUS_M + _SHELL_HEIGHT_M)
    return 1 / np.sqrt(1 - ratio**2 * (1 - sin_el**2))
