"""QoS 1 messages that the broker has yet to acknowledge, in SQLite (format in docs/files.md)."""

import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice, takewhile
from pathlib import Path

from stationd.bus.messages import Parcel
from stationd.errors import FileError

FILE_NAME = "outbox.sqlite"
VERSION = 1
DEFAULT_MB = 100.0
_APPLICATION_ID = int.from_bytes(b"stnd")
_ALARM_SHARE = 0.8
_MOST_IN_MEMORY = 100_000
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE messages (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    COMMIT;
"""

Entry = tuple[int, Parcel]


class Outbox:
    """A queue of messages on disk.

    First in, first out. Past its cap, the oldest messages go.

    Once it is open, no fault of the disk raises an error: new messages then wait in memory, behind
    those on disk, until `sync` can write them. One thread at a time may use it.
    """

    def __init__(self, path: Path | None = None, most_mb: float = DEFAULT_MB) -> None:
        """With no path, it is all in memory."""
        self._path, self._most_bytes = path, most_mb * 1e6
        self._db: sqlite3.Connection | None = None
        self._unwritten: deque[Entry] = deque()
        self._last_id = self._gone_id = 0
        self._stored = self._stored_bytes = self._unwritten_bytes = 0
        self._dirty = self._overflowed = False
        self._failure: str | None = None
        self._damage: str | None = None
        self.dropped = 0
        self._write()
        if self._damage:  # there is room for a new file now
            self._write()

    def __len__(self) -> int:
        return self._stored + len(self._unwritten)

    @property
    def trouble(self) -> str | None:
        if self._overflowed:
            return (
                "the outbox is full, so its oldest messages are being dropped; "
                "check the broker, or raise mqtt.outbox_mb"
            )
        if self._failure:
            return f"{self._path}: {self._failure}; messages wait in memory"
        if self._stored_bytes > _ALARM_SHARE * self._most_bytes:
            return f"the outbox is over {_ALARM_SHARE:.0%} of mqtt.outbox_mb; check the broker"
        return self._damage

    def add(self, parcels: Sequence[Parcel]) -> None:
        """From here they outlast the process; after `sync`, a loss of power too."""
        for parcel in parcels:
            self._last_id += 1
            self._unwritten.append((self._last_id, parcel))
            self._unwritten_bytes += len(parcel.payload)
        if not self._failure:
            self._write()
        while self._excess() > 0 and (oldest := self.oldest(100)):
            over_bytes, count = self._excess(), 0
            while over_bytes > 0 and count < len(oldest):
                over_bytes, count = over_bytes - len(oldest[count][1].payload), count + 1
            self.remove(oldest[:count])
            self.dropped, self._overflowed = self.dropped + count, True
        while len(self._unwritten) > _MOST_IN_MEMORY:
            self._unwritten_bytes -= len(self._unwritten.popleft()[1].payload)
            self.dropped, self._overflowed = self.dropped + 1, True

    def oldest(self, count: int) -> list[Entry]:
        entries: list[Entry] = []
        if self._db and self._stored:
            with self._guarded():
                query = "SELECT id, topic, payload FROM messages WHERE id > ? ORDER BY id LIMIT ?"
                rows = self._db.execute(query, (self._gone_id, count)).fetchall()
                entries = [(id_, Parcel(topic, data, 1, False)) for id_, topic, data in rows]
        if len(entries) < self._stored:  # nothing may overtake what could not be read
            return entries
        return entries + list(islice(self._unwritten, count - len(entries)))

    def remove(self, entries: Sequence[Entry]) -> None:
        """Takes what `oldest` gave, as far as that is still the oldest."""
        sent = set(entries)
        for id_, parcel in takewhile(sent.__contains__, self.oldest(len(entries))):
            if self._stored:
                self._gone_id, self._stored = id_, self._stored - 1
                self._stored_bytes -= len(parcel.payload)
            else:
                self._unwritten_bytes -= len(self._unwritten.popleft()[1].payload)
        if self._stored_bytes + self._unwritten_bytes < _ALARM_SHARE * self._most_bytes:
            self._overflowed &= len(self._unwritten) >= _ALARM_SHARE * _MOST_IN_MEMORY
        if not self._failure:
            self._write()

    def sync(self) -> bool:
        """Whether all that waits is now on the disk."""
        if self._failure:
            self._write()
        if self._db and self._dirty and self._stored:
            with self._guarded():
                self._db.execute("PRAGMA wal_checkpoint")
                self._dirty = False
        return not (self._failure and len(self))

    def close(self) -> None:
        self.sync()
        self.dropped += len(self._unwritten)
        self._unwritten.clear()
        if self._db:
            self._db.close()

    def _excess(self) -> float:
        return self._stored_bytes + self._unwritten_bytes - self._most_bytes

    def _write(self) -> None:
        with self._guarded():
            db = self._db = self._db or self._open()
            with db:
                db.execute("DELETE FROM messages WHERE id <= ?", (self._gone_id,))
                db.executemany(
                    "INSERT INTO messages VALUES (?, ?, ?)",
                    ((id_, each.topic, each.payload) for id_, each in self._unwritten),
                )
            self._dirty |= bool(self._unwritten)
            self._stored += len(self._unwritten)
            self._stored_bytes += self._unwritten_bytes
            self._unwritten.clear()
            self._unwritten_bytes, self._failure = 0, None

    def _open(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._path or ":memory:", timeout=0, check_same_thread=False)
        try:
            # An exclusive lock also spares the shared-memory file, which a full disk would refuse.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise FileError(
                    f"{self._path}: this outbox is of a later version of stationd; "
                    "upgrade stationd, or move the file away"
                )
            if not version:
                db.execute("PRAGMA auto_vacuum = FULL")
                db.executescript(_SCHEMA)
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            query = "SELECT count(*), total(length(payload)), ifnull(max(id), 0) FROM messages"
            self._stored, self._stored_bytes, last_id = db.execute(query).fetchone()
        except BaseException:
            db.close()
            raise
        # What came while the file would not open goes behind what it holds.
        first_id = max(last_id, self._gone_id) + 1
        self._unwritten = deque(enumerate((each for _, each in self._unwritten), first_id))
        self._last_id = first_id + len(self._unwritten) - 1
        return db

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self._failure = str(error)
            if self._path and getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                self._set_aside(self._path)

    def _set_aside(self, path: Path) -> None:
        if self._db:
            self._db.close()
        self.dropped += self._stored
        self._db, self._stored, self._stored_bytes = None, 0, 0
        for suffix in "", "-wal":
            with suppress(OSError):
                Path(f"{path}{suffix}").replace(f"{path}.damaged{suffix}")
        self._damage = f"the outbox was damaged, and is set aside as {path}.damaged"
