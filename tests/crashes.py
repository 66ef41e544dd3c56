"""What the tests of crashes share. The journal and the CRD are read here without stationd."""

import json
import struct
import zlib
from bisect import bisect_right
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

from stationd.store.journal import Journal, Kind, read_journal

_TAI_AHEAD_S = 35  # in 2014


def records(path):
    """Each sound record's kind and payload, and where it ends."""
    data = path.read_bytes()
    at = data.find(b"\n") + 1
    while at and at + 9 <= len(data):
        kind, size, checksum = struct.unpack_from("<BII", data, at)
        payload, at = data[at + 9 : at + 9 + size], at + 9 + size
        if not kind or at > len(data) or zlib.crc32(payload, kind) != checksum:
            return
        yield kind, payload, at


def journalled(folder):
    """Each stop whose shot is journalled too, as (ps of the day at firing, raw flight in ps)."""
    found = Counter()
    for path in folder.glob("journal/*.journal"):
        epochs_ps, base_ps = {3: [], 4: []}, 0
        for kind, payload, _ in records(path):
            if kind == 2:
                base_ps = json.loads(payload.partition(b"\n")[0])["base"]["ps"]
            elif kind in epochs_ps:
                epochs_ps[kind] += struct.unpack(f"<{len(payload) // 8}q", payload)
        shots_ps = epochs_ps[3]
        for stop_ps in epochs_ps[4]:
            # Around LARES_HIGH a flight takes 10 to 13 ms, and shots are 10 ms or so apart.
            at = bisect_right(shots_ps, stop_ps - 9_500_000_000) - 1
            if at >= 0 and stop_ps - shots_ps[at] < 14_000_000_000:
                of_day_ps = (base_ps + shots_ps[at] - _TAI_AHEAD_S * 10**12) % (86_400 * 10**12)
                found[of_day_ps, stop_ps - shots_ps[at]] += 1
    return found


def filed(folder):
    """The same from the full-rate files. A station without a config has no system delay."""
    lines = (line for path in folder.rglob("*.frd") for line in path.read_text().splitlines())
    rows = (line.split()[1:3] for line in lines if line.startswith("10 "))
    return Counter(tuple(int(Decimal(each) * 10**12) for each in row) for row in rows)


def counted(folder):
    """The time of each Doppler count in the TDM files."""
    lines = (line for path in folder.rglob("*.tdm") for line in path.read_text().splitlines())
    times = (line.split()[2] for line in lines if line.startswith("RECEIVE_FREQ"))
    return Counter(datetime.fromisoformat(each).replace(tzinfo=UTC) for each in times)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def as_real(source, folder, stem):
    """Copies a simulated journal as if a real station had written it."""
    journal = Journal(folder / "journal", stem)
    for kind, payload in read_journal(source):
        real = payload.replace(b'"simulated":true', b'"simulated":false')
        journal.append(kind, real if kind == Kind.CONTEXT else payload)
    journal.close()
    return journal.path
