"""Files as people and spreadsheets save them give the clean result, or name the cause."""

import gzip

import pytest

from stationd.errors import FileError
from stationd.formats.sightings import read_sightings
from stationd.formats.table import cells
from stationd.formats.text import read_lines
from tests.formats.samples import SITES, STRF, inspected, measured, placed, samples
from tests.support import write

WAYS = {
    "windows": lambda text: text.replace("\n", " \r\n").encode("utf-8-sig"),
    "powershell": lambda text: gzip.compress(text.encode("utf-16")),
    "pasted": lambda text: text.replace(" ", "\xa0").rstrip("\n").encode(),
}


@pytest.mark.parametrize("name", samples())
def test_every_kind_of_file_however_it_is_encoded(name, tmp_path):
    clean = inspected(path := write(tmp_path / "file", samples()[name]))
    text = path.read_text()
    for save in WAYS.values():
        path.write_bytes(save(text))
        assert inspected(path) == clean


def test_a_stray_byte_costs_no_other_letter_and_accents_have_one_form(tmp_path):
    (tmp_path / "file").write_bytes("Süd ".encode() + b"\xe9 " + "e\u0301".encode())
    assert read_lines(tmp_path / "file") == ["Süd é é"]


@pytest.mark.parametrize(
    "line",
    [
        "20.5 5",
        "20.5,5",
        "20.5, 5, ,",
        "20,5;5;",
        "20,5\t5",
        "20,5 5",
        '"20,5","5"',
        '" 20.5"\t"5" # roof',
    ],
)
def test_cells(line):
    assert cells(line) == ["20.5", "5"]


def sheet(rows, between, point=".", heading=()):
    return [*heading, *(between.join(row).replace(".", point) for row in rows)]


@pytest.mark.parametrize(
    "lines",
    [
        sheet(map(str.split, STRF), ",", heading=["Pass of 6 December", ",,,", "MJD,Hz,dB,site"]),
        sheet(map(str.split, STRF), ";", ",", ["sep=;"]),
        sheet(map(str.split, STRF), "\t", ","),
        [line.replace("0171", "171.0") for line in STRF],
        ["{:.10E} {:,} {} {}".format(*map(float, line.split())) for line in STRF],
        ["```text", *STRF, "```"],
    ],
)
def test_strf_from_a_spreadsheet(lines, tmp_path):
    clean, saved = write(tmp_path / "clean", STRF), write(tmp_path / "saved", lines)
    assert measured(saved).tolist() == measured(clean).tolist()
    assert inspected(saved)[0]["station"] == "0171"


@pytest.mark.parametrize(("between", "point"), [(",", "."), (";", ","), ("\t", ",")])
def test_sites_from_a_spreadsheet(between, point, tmp_path):
    heading = ["Stations", between.join(SITES[0].split()[1:])]
    row = ["171.0", "XY", "52.8344", "-6.3785", "10", '"Field, North"']
    saved = write(tmp_path / "saved", sheet([row], between, point, heading))
    assert placed(saved).tolist() == placed(write(tmp_path / "clean", SITES)).tolist()
    assert inspected(saved)[0]["positions"] == 1


def test_sightings_under_a_title_with_columns_in_words(tmp_path):
    heading = ["Tuesday,,", "Az (deg),El (deg),Encoder Az (deg),Encoder El (deg)", "°,°,°,°"]
    (found,) = read_sightings(write(tmp_path / "file", [*heading, "10,20,11,21"]))
    assert (found.place, found.axes_deg) == ((10, 20), (11, 21))


@pytest.mark.parametrize(
    ("read", "lines", "cause"),
    [
        (measured, ["#DIV/0!" + STRF[0][12:], *STRF], "line 1: '#DIV/0!' is not a number"),
        (measured, ["about" + STRF[0][12:], *STRF], "line 1: 'about' is not a number"),
        (measured, [*STRF, "#N/A;#N/A;#N/A;#N/A"], "line 9: '#N/A' is not a number"),
        (measured, [STRF[0] + ".5"], "'0171.5' is not a station's number"),
        (placed, ["#REF! XY 52.8 6.3 10"], "line 1: '#REF!' is not a number"),
        (placed, ["171\tXY\t52.8\t6.3\t1,234"], "'1,234' is not a number"),
        (placed, ["No ID Longitude Latitude Elev", "171 XY 6.3 52.8 10"], "line 1: the columns"),
        (placed, ["# nothing"], "lists no stations"),
        (read_sightings, ["az_deg,el_deg,encoder_az_deg,encoder_el_deg", "#N/A,1,2,3"], "line 2"),
    ],
)
def test_a_doubtful_cell_is_named_and_never_passed_over(read, lines, cause, tmp_path):
    with pytest.raises(FileError, match=cause):
        read(write(tmp_path / "file", lines))
