import numpy as np
import pandas as pd
import pytest

from sce_control.errors import InputError, TableWarning
from sce_control.files.tables import limits
from sce_control.files.tables.read import read_market, read_meters
from sce_control.market.market import Market

pytestmark = pytest.mark.filterwarnings("error::sce_control.errors.TableWarning")

CLEAN = "agent,q,c,a\nMüller,1.5,-1250.5,48\nNA,2,-60,0.3805\n007,10,-40,1.234\n"
EXPECTED = [["Müller", 1.5, -1250.5, 48], ["NA", 2, -60, 0.3805], ["007", 10, -40, 1.234]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "market.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_market(path, **options)

    return write_and_read


def rows(market):
    return market.to_pandas().to_numpy().tolist()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": GERMAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "padded": CLEAN.replace(",", " , "),
    "title": 'sep=;\n"Prices, June" draft\n\n' + GERMAN,
    "empty rows": CLEAN.replace("\nNA", "\n\n  \n,,,\nNA") + ",,,\n\n",
    "capitals and units": CLEAN.replace("agent,q,c,a", " Agent,Q,C [$/kWh],A (kWh)"),
    "extra column": "".join(f"x,{line}\n" for line in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n").replace("a,\n", "a\n"),
    "note of two lines": CLEAN.replace(",a\n", ",a,note\n").replace("48", '48,"one,\ntwo"'),
    "thousands comma": CLEAN.replace("-1250.5", '"-1,250.5"'),
    "thousands point": GERMAN.replace("1250", "1.250"),
    "thousands space": GERMAN.replace("1250", "1\u202f250"),
    "minus signs": CLEAN.replace("-60", "\u221260").replace("-40", "(40)"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_file_agree(read, form):
    assert rows(read(SAME[form])) == EXPECTED


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ",")])
def test_floats_survive_a_round_trip(read, separator, decimal):
    rng = np.random.default_rng(0)
    q, c, a = rng.random((3, 2000)) * 10.0 ** rng.integers(-20, 20, (3, 2000))
    market = Market(q, -c, a, x_min=0)
    text = market.to_pandas().to_csv(sep=separator, decimal=decimal)
    assert rows(read(text)) == rows(market)


def test_more_distinct_cells_than_are_remembered(read, monkeypatch):
    monkeypatch.setattr("sce_control.files.tables.sources.rows._REMEMBERED_CELLS", 100)
    market = Market(np.arange(1, 2001), np.arange(2000) % 700, np.zeros(2000))
    assert rows(read(market.to_pandas().to_csv())) == rows(market)


@pytest.mark.parametrize(
    ("text", "options", "q"),
    [
        ("agent,q,c,a\nx,1.234,1,1", {}, 1.234),
        ("agent;q;c;a\nx;1,234;1;1", {"decimal": ","}, 1.234),
        ("agent;q;c;a\nx;1,234;1;1", {"decimal": "."}, 1234),
        ("agent;q;c;a\nx;1,234;1;0,125", {}, 1.234),
        ("agent;q;c;a\nx;1.234;1;0,125", {}, 1234),
        ("agent;q;c;a;share\nx;1,234;1;1;0,5", {}, 1.234),
    ],
)
def test_what_settles_the_decimal_mark(read, text, options, q):
    assert read(text, **options).q[0] == q


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("agent;q;c;a\nx;1,234;1;1", r"row 2.*1\.234 or 1234.*decimal=.*--decimal"),
        ("agent;q;c;a\nx;1.234;1;1", "--decimal"),
        ("agent;q;c;a;version\nx;1,234;1;1;2.1", "--decimal"),
        ('agent,q,c,a\nx,"1,234",1,1', "--decimal"),
        ("agent;q;c;a\nx;1,5;1;1\ny;2.5;1;1", r"row 3.*'2\.5'.*row 2.*'1,5'"),
        (CLEAN.replace("1.5", "1,5"), "row 2: there are 5 cells"),
        ("agent,q,c,a,note\nx,1,5,-3,4,\ny,1,-3,4,", "row 2: there are 6 cells"),
        ('agent,q,c,a,note\nx,1,2,3,"\ny,1,2,3,"\nz,1,2,3,', "row 2.*quote"),
        ('agent,q,c,a,note\nx,1,2,3,"\n' + "y,1,2,3,\n" * 20_000, "row 2.*quote"),
        ("Title\n\n" + CLEAN.replace("-60", ""), "row 5: 'c' is empty"),
        (CLEAN.replace(",0.3805", ""), "row 3: 'a' is empty"),
        (CLEAN.replace("-60", "NaN"), "row 3.*not a number"),
        (CLEAN.replace("-60", "1_0"), "row 3.*not a number"),
        (CLEAN.replace("-60", "10²"), "row 3.*not a number"),
        (CLEAN.replace("-60", "(-60)"), "row 3.*not a number"),
        (CLEAN.replace("-60", "1e999"), "row 3.*not finite"),
        (CLEAN.replace("NA,2", "NA,-2"), "row 3: q must be positive"),
        (CLEAN.replace("NA", ""), "row 3: 'agent' is empty"),
        (CLEAN.replace("NA", "\x1b[1mNA"), "row 3.*control character"),
        (CLEAN.replace("NA", "007"), "rows 3, 4.*'007' is repeated"),
        (CLEAN + "Total,13.5,-1350.5,49.6\n", "row 5: 'Total' sums up"),
        ("agent,q,c,a,x_min,x_max\nx,1,1,1,2,1", "row 2.*no room"),
        (CLEAN.replace(",a\n", ",pv\n"), "no column a. Columns found: 'agent', 'q', 'c', 'pv'"),
        ("Title,,\nCustomer,date,0:30\n1,1/07/2012,1", "'Customer', 'date', '0:30'.*time, agent"),
        ("agent,q,c,a,Q\nx,1,1,1,2", "more than one column for q"),
        ("agent,q,c,a\n\n", "no rows"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls workbook"),
        (CLEAN.encode() + b"Zo\xeb,1,1,1\n", "line 5.*--encoding"),
    ],
    ids=lambda value: repr(value)[-40:],
)
def test_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ","}, "row 2.*does not have the decimal mark ','"),
        ({"decimal": ";"}, "must be one of"),
        ({"encoding": "ascii"}, "line 2.*not in the encoding ascii"),
        ({"encoding": "hex"}, "must name an encoding"),
        ({"timezone": "Europe"}, "no time zone"),
        ({"dayfirst": "no"}, "True, False or None"),
        ({"sheet": "June"}, "not a workbook"),
        ({"columns": {"agnt": "x"}}, "Did you mean 'agent'"),
        ({"columns": {"x_min": "floor"}}, "no column 'floor'"),
        ({"columns": ["agent"]}, "must map"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_own_column_names_come_before_ours(read):
    market = read("Home,q,c,a\nx,1,2,3", columns={"agent": "home", "q": "c", "c": "q"})
    assert rows(market) == [["x", 2, 1, 3]]


def test_an_agent_may_be_called_total(read):
    assert read(CLEAN + "Total,1,-1,1\n").names[-1] == "Total"


def test_an_empty_limit_is_no_limit_and_says_so(read):
    with pytest.warns(TableWarning, match="row 3: 'X min' is empty.*no limit") as caught:
        market = read("agent,q,c,a,X min,x_max\nx,1,1,1,-Inf,5\ny,1,1,1,,inf\nz,1,1,1,0,∞")
    assert caught[0].filename == __file__
    assert market.x_min.tolist() == [-np.inf, -np.inf, 0]
    assert market.x_max.tolist() == [5, np.inf, np.inf]


def test_an_unused_column_that_looks_like_a_limit_is_named(read):
    with pytest.warns(TableWarning, match="--column x_max=Pmax"):
        assert not read("agent,q,c,a,Pmax,admin\nx,1,1,1,5,me").has_limits


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ("Dvořák", "Černý")),
        ("cp1250", ("Łukasz", "Wiśniewski")),
        ("cp1251", ("Иванов", "Петров")),
        ("cp1254", ("Y\u0131lmaz", "Şahin")),
        ("cp932", ("田中さん", "鈴木")),
    ],
)
def test_other_code_pages_are_guessed_aloud(read, encoding, names):
    content = ("agent,q,c,a\n" + "".join(f"{name},1,2,3\n" for name in names)).encode(encoding)
    with pytest.warns(TableWarning, match="--encoding"):
        assert read(content).names == names
    assert read(content, encoding=encoding).names == names


def test_bad_sources(tmp_path):
    (tmp_path / "market.csv").write_text("")
    with pytest.raises(InputError, match=r"no file.*Did you mean 'market\.csv'"):
        read_market(tmp_path / "markte.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_market(tmp_path)
    with pytest.raises(InputError, match="a path or a DataFrame"):
        read_market(3)


@pytest.mark.parametrize(("limit", "unit"), [("MAX_ROWS", "rows"), ("MAX_FILE_BYTES", "bytes")])
def test_limits_on_size(read, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match=f"more than 3 {unit}"):
        read(CLEAN)


def test_dataframes_are_read_and_left_alone():
    frame = pd.DataFrame([*EXPECTED, [None] * 4], columns=["Agent", "q", "c", "a"])
    before = frame.copy()
    for form in (frame, frame.set_index("Agent"), frame.convert_dtypes(), frame.astype(object)):
        assert rows(read_market(form)) == EXPECTED
    assert frame.equals(before)
    with pytest.raises(InputError, match="A meter table needs"):
        read_meters(frame)


@pytest.mark.parametrize("bad", [np.nan, None, np.inf, True, 1j, [1], pd.Timestamp(0)], ids=repr)
def test_a_bad_dataframe_cell_is_named_by_its_label(bad):
    frame = pd.DataFrame({"agent": [1, 2], "q": 1, "c": [1, bad], "a": 1}, index=["x", "y"])
    with pytest.raises(InputError, match=r"row [xy]: 'c'"):
        read_market(frame)
