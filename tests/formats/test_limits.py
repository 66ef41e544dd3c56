"""Past each limit of docs/limits.md comes a refusal, within a cap on memory and processor time."""

import gzip
import subprocess
import sys

import pytest

from tests.formats.samples import CRD

MIB = 2**20
CAPPED = """
import resource, sys
from stationd.cli.main import main
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
main()
"""


def packed(start, piece, size_mib):
    """Gzip members may be joined, so one is packed and repeated."""
    return gzip.compress(start) + gzip.compress(piece * (MIB // len(piece)), 1) * size_mib


def refusals(folder, cases):
    paths = [folder / f"{number}.in" for number in range(len(cases))]
    for path, (data, _) in zip(paths, cases, strict=True):
        path.write_bytes(data)
    command = [sys.executable, "-c", CAPPED, "inspect", *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    for path, (_, cause) in zip(paths, cases, strict=True):
        said = [line for line in done.stderr.splitlines() if str(path) in line]
        assert cause in said[-1], said
        assert len(said[-1]) < 500


def test_each_limit(tmp_path):
    cpf, crd, tdm = b"H1 CPF 2\n", "\n".join([*CRD[:4], ""]).encode(), b"CCSDS_TDM_VERS = 2\n"
    omm, config = b'{"RA_OF_ASC_NODE": ', b"[station]\n"
    refusals(
        tmp_path,
        [
            (packed(cpf, b"0" * 1023 + b"\n", 4000), "more than 256 MiB"),
            (packed(cpf, b"\n", 4000), "more than 4,000,000 lines"),
            (packed(cpf, b"1 ", 4000), "longer than 64 KiB"),
            (cpf + b"1" * 70_000 + b"\n99\n", "line 2: the line is longer than 64 KiB"),
            (packed(omm, b"1", 4000), "longer than 64 MiB"),
            (packed(b"", b"\0", 4000), "not a text file"),
            (tdm + b"META_START\nDATA_START\nRANGE = 0 " + b"1" * 60_000, "100 digits"),
            (b"<omm>" + b"<a>" * 100_000, "nested too deeply"),
            (b'<!DOCTYPE a [<!ENTITY b "c">]><omm>&b;</omm>', "entities are not read"),
            (b"[" * 100 + omm, "nested too deeply"),
            (omm + b"[" * 100_000, "nested too deeply"),
            (omm + b"[" + b"[]," * 100_000 + b"1]}", "over 64 KiB"),
            (config + b"a = " + b"[" * 30_000, "nested too deeply"),
            (config + b"a." * 30_000 + b"a = 1", "line 2: it is nested too deeply"),
            (config + b"a = " + b"1" * 5000, "not valid TOML"),
            (config + b"# 1234\n" * 200_000, "more than 1 MiB"),
            (packed(crd, b"x\n", 4000), "gave up after 10,000 damaged lines"),
            (packed(crd, b"\n", 4000), "blank lines or comments"),
        ],
    )


@pytest.mark.long
def test_the_limits_that_take_seconds_to_reach(tmp_path):
    refusals(
        tmp_path,
        [
            (packed("\n".join([*CRD[:4], ""]).encode(), b"00 a\n", 4000), "2,000,000 records"),
            (packed(b'{"RA_OF_ASC_NODE": 1}', b"{}", 30), "500,000 objects"),
            (packed(b"<omm>", b"<a>1</a>", 60), "4,000,000 values"),
        ],
    )
