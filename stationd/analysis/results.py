"""Results: rows with the commands' keys as attributes, and tables of such rows."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from stationd.analysis import arguments
from stationd.earth.instant import Instant
from stationd.earth.units import MJD_OF_1970, PS_PER_DAY
from stationd.errors import FileError, StationError, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME_KEYS = {"time", "start", "end", "closest_time", "rise", "culmination", "set"}
_TIME_KEYS |= {"shadow_entry", "shadow_exit", "visible_from", "visible_to"}
_ROWS_SHOWN = 20


class Row:
    """One row of a result. Its attributes are the keys of the command's JSON."""

    __slots__ = "__dict__", "_source"
    _decimals: ClassVar[int | None] = None  # of the seconds in the JSON's times

    def __init__(self, fields: dict[str, Any], source: Any = None) -> None:
        self.__dict__, self._source = fields, source  # the source is what a plot needs

    @classmethod
    def from_json(cls, fields: dict[str, Any], source: Any = None) -> Self:
        parsed = {key: Instant.parse(fields[key]) for key in _TIME_KEYS if fields.get(key)}
        if fields.get("ellipse"):
            return cls(fields | parsed | {"ellipse": Ellipse(fields["ellipse"])}, source)
        return cls(fields | parsed, source)

    def to_dict(self) -> dict[str, Any]:
        """The row as the command's `--json` prints it."""
        return {key: _plain(value, self._decimals) for key, value in vars(self).items()}

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __repr__(self) -> str:
        fields = ", ".join(f"{key}={value!r}" for key, value in self.to_dict().items())
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        return _html([["key", "value"], *([k, cell(v, "")] for k, v in self.to_dict().items())])


class Ellipse(Row):
    """The 95 % error ellipse on the ground."""

    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float


R = TypeVar("R", bound=Row)


class Table(Sequence[R]):
    """A sequence of rows. A key, as an attribute or an index, gives that column as an array.

    A slice, a list of places or a boolean array selects rows.
    """

    _row_type: ClassVar[type[Row]] = Row
    formats: ClassVar[dict[str, str]] = {}  # the printed columns, each with its format

    def __init__(self, rows: Iterable[R]) -> None:
        self._rows: Sequence[R] = list(rows)
        self.warnings: list[str] = []
        self._columns: list[str] = []  # of the table that this is a selection from

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[R]:
        return iter(self._rows)

    @overload
    def __getitem__(self, index: int) -> R: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> Self: ...
    @overload
    def __getitem__(self, index: str) -> NDArray[Any]: ...
    def __getitem__(self, index: Any) -> R | Self | NDArray[Any]:
        if isinstance(index, str):
            if index not in self.columns:
                raise KeyError(f"{index!r} is not one of {', '.join(self.columns)}")
            return self._column(index)
        if isinstance(index, int | np.integer):
            return self._rows[int(index)]
        part = copy(self)
        part._columns = self.columns
        is_slice = isinstance(index, slice)
        part._rows = self._rows[index] if is_slice else self._at(np.arange(len(self))[index])
        return part

    def _at(self, places: NDArray[Any]) -> Sequence[R]:
        return [self._rows[each] for each in places.tolist()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and type(other) is type(self) and list(other) == list(self)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self.columns:
            name, hint = type(self).__name__, "; for a data frame, call to_pandas()"
            raise AttributeError(f"{name} has no attribute or column {key!r}{hint}")
        return self._attribute(key)

    def _attribute(self, key: str) -> Any:
        return self._column(key)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.columns]

    @property
    def columns(self) -> list[str]:
        """The rows' keys."""
        keys = self._columns or dict.fromkeys(key for row in self for key in vars(row))
        kinds = reversed(self._row_type.__mro__)
        return list(keys or {key: 0 for kind in kinds for key in _declared(kind)})

    def _column(self, key: str) -> NDArray[Any]:
        values = [vars(row).get(key) for row in self]
        return datetimes(values) if key in _TIME_KEYS else _array([_plain(v) for v in values])

    def to_dicts(self) -> list[dict[str, Any]]:
        """The rows as the command's `--json` prints them."""
        return [row.to_dict() for row in self]

    def to_numpy(self) -> NDArray[Any]:
        """A structured array, with a field for each column."""
        columns = {key: self._column(key) for key in self.columns}
        array = np.empty(len(self), [(key, c.dtype, c.shape[1:]) for key, c in columns.items()])
        for key, column in columns.items():
            array[key] = column
        return array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.to_numpy(), dtype)

    def to_pandas(self) -> Any:
        """A pandas DataFrame, with its times in UTC."""
        arguments.require_extra("pandas", "pandas", "to_pandas()")
        import pandas

        columns = {key: self._column(key) for key in self.columns}
        frame = pandas.DataFrame({k: c if c.ndim == 1 else list(c) for k, c in columns.items()})
        for key in _TIME_KEYS & columns.keys():
            frame[key] = frame[key].dt.tz_localize("UTC")
        return frame

    def _cells(self) -> list[list[str]]:
        """The heading and the rows to show: all of a short table, the ends of a long one."""
        half, cut = _ROWS_SHOWN // 2, len(self) > _ROWS_SHOWN
        rows = [row.to_dict() for row in ([*self[:half], *self[-half:]] if cut else self)]
        formats = self.formats or dict.fromkeys(self.columns, "")
        keys = [key for key in formats if any(row.get(key) is not None for row in rows)]
        cells = [[cell(row.get(key), formats[key]) for key in keys] for row in rows]
        if cut:
            cells.insert(half, ["..."] * len(keys))
        return [keys, *cells] if rows else []

    def _title(self) -> str:
        return f"{type(self).__name__}: {len(self)} {'row' if len(self) == 1 else 'rows'}"

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{_html(self._cells())}"


class PlottedTable(Table[R]):
    """A table that can also be drawn."""

    def plot(self, path: arguments.File | None = None) -> "Figure":
        """The command's plot, as a matplotlib Figure. With a path, it is also saved there."""
        arguments.require_extra("matplotlib", "plot", "plot()")
        file, figure = arguments.optional_path(path, "path"), self._draw()
        try:
            if file:
                figure.savefig(file, dpi=110)
        except (OSError, ValueError) as error:
            assert file
            cause = error.strerror if isinstance(error, OSError) else error
            raise FileError.at(file, None, f"cannot write: {cause}") from None
        return figure

    @abstractmethod
    def _draw(self) -> "Figure":
        """Draws these rows on a new figure."""

    def _sources(self) -> list[Any]:
        """What the rows were made from, each once. There must be something to draw."""
        if not (found := {id(row._source): row._source for row in self if row._source}):
            raise StationError("there is nothing to plot in these rows")
        return list(found.values())


def _declared(kind: type) -> list[str]:
    return [key for key in vars(kind).get("__annotations__", ()) if not key.startswith("_")]


def cell(value: object, spec: str) -> str:
    """A value as a printed table shows it."""
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    return printable(format(value, spec))


def datetimes(times: Iterable[Any]) -> NDArray[Any]:
    """Instants as UTC. numpy has no leap seconds, so one reads as the second after it."""

    def unix_ns(when: Instant) -> int:
        mjd, of_day_ps = when.utc()
        return ((mjd - MJD_OF_1970) * PS_PER_DAY + of_day_ps + 500) // 1000

    return np.array([unix_ns(each) if each else "NaT" for each in times], "datetime64[ns]")


def _plain(value: Any, decimals: int | None = None) -> Any:
    kind = type(value)
    if kind is Instant:
        return value.iso(decimals)
    if kind is Ellipse:
        return value.to_dict()
    if kind is tuple:
        return list(value)
    return len(value) if Table in kind.__mro__ else value


def _array(values: list[Any]) -> NDArray[Any]:
    """Numbers and vectors get NaN where they are missing. Anything else stays an object."""
    known = [each for each in values if each is not None]
    if all(isinstance(each, Real) for each in known):
        return np.array(values, None if len(known) == len(values) else float)
    if all(isinstance(each, list) and [type(x) for x in each] == [float] * 3 for each in known):
        return np.array([each or [np.nan] * 3 for each in values])
    return np.fromiter(values, object, len(values))


def _html(cells: list[list[str]]) -> str:
    from html import escape

    def line(row: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in row)}</tr>"

    lines = (line(row, "td" if index else "th") for index, row in enumerate(cells))
    # The classes stop a notebook from reading dollar signs in a name as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'
