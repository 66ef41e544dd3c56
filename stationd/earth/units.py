"""Constants, and the array types that the numeric core passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

PS_PER_S = 10**12
S_PER_DAY = 86_400
PS_PER_DAY = S_PER_DAY * PS_PER_S
MJD_OF_1970 = 40_587
JD_OF_MJD_ZERO = 2_400_000.5

LIGHT_M_S = 299_792_458.0
EARTH_GM_M3_S2 = 3.986004418e14
EARTH_SPIN_RAD_S = 7.292115146706979e-5
EARTH_RADIUS_M = 6_378_137.0

# One-way metres to two-way picoseconds.
PS_PER_M = 2 * PS_PER_S / LIGHT_M_S
