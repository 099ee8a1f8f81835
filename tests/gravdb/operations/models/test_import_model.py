import gzip
import struct

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("kept_open")

HEAD = """radius of the Earth is discussed in this free text
modelname TINY
earth_gravity_constant 0.3986004415D+15
radius 6378136.3
max_degree 2
errors formal
tide_system zero_tide
end_of_head ====
"""
TERMS = "gfc 2 1 1.0d-9 2.0d-9 1e-12 1e-12\ngfc 2 2 2.4E-6 -1.4E-6 1e-12 1e-12\n"
STATIC = HEAD + "gfc 2 0 -.48417D-03 0 1e-12 0\n" + TERMS
CONSTANTS = ("--gm", "3.986004415e14", "--radius", "6378136.3", "--tide-system", "zero")


@pytest.fixture
def write(tmp_path):
    def write(content, name="model.gfc"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def test_compressed_gfc_without_degrees_zero_and_one(cli, db, write):
    cli("import", "model", write(gzip.compress(STATIC.encode()), "m.gfc.gz"), "--name", "m")
    model = db.load("m")
    assert model["c"].tolist() == [[1, 0, 0], [0, 0, 0], [-4.8417e-4, 1e-9, 2.4e-6]]
    assert (model["s"][2, 2], model["sigma_c"][2, 0]) == (-1.4e-6, 1e-12)
    assert (model.meta["radius"], model.meta["tide_system"]) == (6378136.3, "zero")


@pytest.mark.parametrize("separator", [" ", ",", ";"])
def test_table_needs_its_constants(cli, db, write, separator):
    text = "n m C S\n2 0 -4.8417e-4 0\n2 1 0 0\n2 2 2.4e-6 -1.4e-6\n".replace(" ", separator)
    path = write(text.replace(".", ",") if separator == ";" else text, "m.txt")
    assert "--gm and --radius" in cli.fails("import", "model", path, "--name", "m")
    cli("import", "model", path, "--name", "m", *CONSTANTS)
    assert db.load("m")["s"][2, 2] == -1.4e-6
    assert "sigma_c" not in db.load("m").arrays


def test_topography_must_be_declared(cli, db, write):
    path = write("0 0 -2382.7 0\n1 0 644.8 0\n1 1 603.2 401.7\n", "topo.txt")
    assert "--quantity topography" in cli.fails("import", "model", path, "--name", "t", *CONSTANTS)
    cli("import", "model", path, "--name", "t", "--quantity", "topography")
    assert db.load("t")["c"][0, 0] == -2382.7


def test_time_variable_terms(cli, db, write):
    varying = "gfct 2 0 -4.8417e-4 0 0 0 20000101\ntrnd 2 0 1e-10 0 0 0\n"
    varying += "acos 2 0 3e-10 0 0 0 1.0\nasin 2 0 7e-10 0 0 0 16.0\n"
    path = write(HEAD + varying + TERMS)
    assert "--epoch" in cli.fails("import", "model", path, "--name", "m")
    cli("import", "model", path, "--name", "m", "--epoch", "2004.0")
    assert db.load("m")["c"][2, 0] == pytest.approx(-4.8417e-4 + 14e-10, abs=1e-18)


def test_format_2_takes_the_interval_that_holds(cli, db, write):
    varying = "gfct 2 0 -4.8416e-4 0 0 0 19900101.0000 20000101.0000\n"
    varying += "gfct 2 0 -4.8417e-4 0 0 0 20000101.0000 20100101.0000\n"
    varying += "trnd 2 0 1e-10 0 0 0 20000101.0000 20100101.0000\n"
    command = "import", "model", write("format icgem2.0\n" + HEAD + varying + TERMS), "--name", "m"
    cli(*command, "--epoch", "2004-01-01")
    assert db.load("m")["c"][2, 0] == pytest.approx(-4.8417e-4 + 4e-10, abs=1e-18)
    assert "within the model's span" in cli.fails(*command, "--epoch", "2020-01-01")


def test_unnormalised_coefficients(cli, db, write):
    text = "norm unnormalized\n" + STATIC.replace("-.48417D-03", "-1.08263e-3")
    cli("import", "model", write(text), "--name", "m")
    assert db.load("m")["c"][2, [0, 2]] == pytest.approx([-1.08263e-3 / 5**0.5, 2.4e-6 * 2.4**0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STATIC.replace("max_degree 2", "max_degree 9"), "stops at degree 2"),
        (STATIC.replace("gfc 2 1", "# 2 1"), "degree 2, order 1"),
        (STATIC + TERMS, "line 12: degree 2, order 1 is given twice"),
        (STATIC.replace("2.0d-9", "nan"), "line 10"),
        (STATIC.replace("gfc 2 2", "gfc 2 3"), "line 11"),
        (STATIC.replace("end_of_head", ""), "no end_of_head"),
        (STATIC.replace("6378136.3", "1738000"), "not the Earth's"),
        ("body moon\n" + STATIC, "another body"),
        ("lat,lon,height\n45.5,8.5,100\n", "line 2: expected a degree"),
        ("n/a,0,1,0\n1,0,0,0\n", "line 1"),
        ("0,0,1,0,0,0\n1,0,,0,0,0\n", "line 2: 5 columns"),
        ("", "no coefficients"),
        ("0 0 1 0\n90000000 0 1 0\n", "GB of memory"),
    ],
    ids=range(13),
)
def test_a_file_that_cannot_serve_is_refused(cli, write, text, message):
    assert message in cli.fails("import", "model", write(text), "--name", "m")


def test_options_cannot_contradict_the_file(cli, write):
    message = cli.fails("import", "model", write(STATIC), "--name", "m", "--tide-system", "free")
    assert "model tide" in message


def test_egm_with_its_series_and_offset(cli, db, write):
    header = (
        "EGMF-1\nModelRadius 6378136.3\nModelMass 3986004.415e8\nHeightOffset -0.5\nID TINY0001\n"
    )
    command = "import", "model", write(header, "m.egm"), "--name", "m"
    assert "m.egm.cof" in cli.fails(*command)
    potential = struct.pack("<ii9d", 2, 2, 0, 0, -4.8417e-4, 0, 1e-9, 2e-9, 0, 3e-9, 4e-9)
    content = b"TINY0001" + potential + struct.pack("<iid", 0, 0, 0.125)
    write(content[:-4], "m.egm.cof")
    assert "cut short" in cli.fails(*command)
    write(content, "m.egm.cof")
    cli(*command)
    assert db.load("m")["s"][2].tolist() == [0, 3e-9, 4e-9]
    grid = "synth", "m", "--region", "0/10/0/10", "--spacing", "5", "--functional"
    cli(*grid, "geoid", "--out", "n")
    cli(*grid, "height-anomaly-ell", "--no-degree-zero", "--out", "zeta")
    np.testing.assert_allclose(db.load("n").values - db.load("zeta").values, -0.375, atol=1e-12)


def test_every_public_gfc_file_is_read_or_refused(cli, db, data):
    refusals = {"GrazLGM": "another body", "shxarray": "incomplete"}
    for path in sorted((data / "gfc").iterdir()):
        command = "import", "model", path, "--name", "m", "--epoch", "2010-06-01"
        if refusal := next((text for key, text in refusals.items() if key in path.name), None):
            assert refusal in cli.fails(*command)
            continue
        cli(*command)
        if "dummy" not in path.name:
            assert db.load("m")["c"][2, 0] == pytest.approx(-4.84166e-4, abs=5e-9)
    assert "taken as zero" in cli(*command, "--allow-incomplete").stderr
