import tracemalloc

import pytest
from helpers import ROOT

from strategic_bandit_env.logs import read_log, tables

CARRIERS = ROOT / "examples" / "carriers.csv"
CLEAN = "supplier,score\nMüller,0.57\nCafé €,0.25\nMüller,1\nCafé €,0\n"
ARMS = [("Müller", [0.57, 1]), ("Café €", [0, 0.25])]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return read


def arms(log):
    return [(arm.label, arm.values.repeat(arm.counts).tolist()) for arm in log.arms]


def test_the_carriers_example_needs_no_options():
    log = read_log(CARRIERS)
    assert (log.arm_column, log.reward_column, log.rows) == ("carrier", "on_time", 3000)
    assert [arm.label for arm in log.arms] == ["AS", "DL", "UA", "MQ", "B6", "EV"]
    assert log.arms[0].mean == 0.85


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "|"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        "Scores, March 2024;\n;\n" + EUROPEAN,
        "Deliveries\nYear,2024\n\n" + CLEAN,
        "Deliveries by supplier, March\n" + CLEAN,
        CLEAN.replace("\n", "\n\n , \n"),
        CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("supplier,score", "SUPPLIER,Score"),
        CLEAN.replace("0.57", '"0,57"'),
        CLEAN.replace("0.57", "57%").replace("0.25", "25.0 %").replace(",1", ",100%"),
        CLEAN.replace("Müller,1", "supplier,score\nMu\u0308ller,1"),
        CLEAN.partition("\n")[2],
        ",supplier,score\n0,Müller,0.57\n1,Café €,0.25\n2,Müller,1\n3,Café €,0\n",
        "score,on,supplier\n1,1/2/24,Müller\n0,1/2/24,Café €\n.25,2/2/24,Café €\n.57,2/2/24,Müller",
    ],
)
def test_files_as_people_save_them(read, content):
    assert arms(read(content)) == ARMS


@pytest.mark.parametrize(
    ("yes", "no"), [("TRUE", "FALSE"), ("Yes", "no"), ("Y", "N"), ("1.000", "0")]
)
def test_yes_and_no(read, yes, no):
    log = read(f"who,ok\nA,{yes}\nB,{no}\nA,{no}\nB,{no}\n")
    assert arms(log) == [("A", [0, 1]), ("B", [0, 0])]


def test_a_cyrillic_code_page_is_guessed_aloud(read):
    text = "поставщик;вовремя\nСеверная звезда;1\nЮжный ветер;0\nСеверная звезда;1\n"
    log = read(text.encode("cp1251"))
    assert [arm.label for arm in log.arms] == ["Северная звезда", "Южный ветер"]
    assert "cp1251 is a guess" in log.warnings[0]


def test_every_skipped_row_is_counted(read):
    log = read("Title\n" + CLEAN + "\nsupplier,score\nMüller,n/a\n,1\n", skip_missing=True)
    assert arms(log) == ARMS
    assert log.skipped == {
        "above the header": 1,
        "blank": 1,
        "repeated header": 1,
        "missing a value": 2,
    }


def test_options_settle_what_is_ambiguous(read):
    text = "Site,Team,Stars,Days\nA,x,5,1\nA,y,3,5\nB,x,1,2\nB,y,1,2\n"
    log = read(text, arm_column="site", reward_column="STARS", reward_range=(1, 5))
    assert arms(log) == [("A", [0.5, 1]), ("B", [0, 0])]
    assert "rescaled" in log.warnings[0]
    log = read(text, arm_column="2", reward_column="days", reward_range=(5, 1))
    assert arms(log) == [("x", [0.75, 1]), ("y", [0, 0.75])]
    thousands = "a;b\nA;1.500\nB;2.000\nA;1.500\n"
    assert read(thousands, reward_range=(0, 4000), decimal=",").arms[0].mean == 0.5
    assert read(thousands + "B;2.000,0\n", reward_range=(0, 4000)).arms[0].mean == 0.5


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "Café,0.5\n", "'Café', 'Café €' look alike"),
        (CLEAN + "#N/A,0.5\n", "'#N/A' counts as an arm"),
        ("arm,reward\nAll,1\nNew,0\nAll,0\nNew,0\n", "'All' counts as an arm"),
        ('arm,reward,note\nA,1,"12 pipe\nB,0,x\nA,0,pipe 12"\nB,1,y\n', "2 lines lie inside"),
    ],
)
def test_what_is_readable_but_doubtful_is_pointed_out(read, content, warning):
    (said,) = read(content).warnings
    assert warning in said


@pytest.mark.parametrize("labels", [("Lot 2021", "Lot 2022"), ("1.0.1", "1.0.2"), ("101", "102")])
@pytest.mark.parametrize("day", ["2024-03-05T10:00", "5 Mar 2024", "05.03.24"])
def test_dates_are_not_taken_for_arms_nor_arms_for_dates(read, labels, day):
    rows = "".join(
        f"{day.replace('5', str(n // 3 + 1))},{labels[n % 2]},{n % 2}\n" for n in range(8)
    )
    assert [arm.label for arm in read("day,who,ok\n" + rows).arms] == [labels[1], labels[0]]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CLEAN + "müller.,0.5\n", {}, "'Müller' and 'müller.' may be one arm"),
        (CLEAN + "Müller,good\n", {}, "row 6: .*cannot read 'good'"),
        (CLEAN.replace("0.57", "good"), {}, "row 2: .*cannot read 'good'"),
        (CLEAN + "Müller,\n", {}, "row 6: it has no outcome.*--skip-missing"),
        ("Title\n\n" + CLEAN + "Müller,1.5\n", {}, "row 8: .*'1.5' is outside.*--reward-range"),
        ("a,b\nA,85\nB,40\nA,3\n", {}, "row 2: .*'85' is outside.*--reward-range"),
        ("a,b\nA,85\nB,40\nA,3\n", {"reward_range": (0, 50)}, "row 2: .*'85' is outside"),
        (CLEAN + "Müller,0,5\n", {}, "row 6: it has more than the 2 cells"),
        (CLEAN + "Müller\n", {}, "row 6: it has no outcome"),
        (CLEAN + "Müller,50%\n", {}, "row 6: .*'50%' mixes percentages"),
        ("a,b\nA,85%\nB,40%\nA,3%\n", {"reward_range": (0, 100)}, "row 2.*leave out"),
        ("a;b\nA;1.500\nB;2.000\nA;1\n", {"reward_range": (0, 4000)}, "row 2.*1.5 or 1500"),
        ('a,b,note\nA,1,"x\nB,0,y\nA,1,z\n', {"arm_column": "a"}, "quotation mark"),
        (CLEAN + "Total,1.82\n", {}, "row 6: 'Total' looks like a summary"),
        (CLEAN + "Average,0.45\n", {}, "row 6: 'Average' looks like a summary"),
        (CLEAN.encode() + b"M\xfcller,1\n", {}, "mixes two encodings"),
        ("a,b,c\nA,1,0\nB,0,1\nA,1,1\n", {"arm_column": "a"}, "'b' or 'c'.*A 1 0.*--reward-column"),
        ("a,b,c\nA,x,1\nB,x,0\nA,y,1\n", {}, "'a' or 'b'.*A x 1.*--arm-column"),
        ("a,b\nZ,oops\nA,1\nB,0\nA,1\n", {}, "row 1 and row 2 could each be the header"),
        ("variant,score\n0,80\n1,70\n0,85\n1,70\n0,3\n", {}, "not clear which columns"),
        ("a;b\nA;0,5\nB;1\n", {"decimal": "."}, "row 2: .*'0,5' is no number with"),
        ("a,b\nA,3\nB,5\nA,yes\n", {"reward_range": (0, 5)}, "row 4: .*'yes' is read as 1"),
        (CLEAN, {"skip_missing": "no"}, "true or false"),
        (CLEAN, {"arm_column": "suplier"}, "Did you mean 'supplier'"),
        (CLEAN, {"encoding": "ascii"}, "'ascii' codec.*--encoding"),
        (CLEAN, {"encoding": "klingon"}, "unknown encoding"),
        ("a,b\nA,1\nA,0\n", {}, "at least 2 arms"),
        ("a,b\n", {}, "no rows of data"),
        ("", {}, "empty"),
        (b"\xd0\xcf\x11\xe0...", {}, "save a workbook as .xlsx"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_row_and_cause(read, content, options, cause):
    with pytest.raises(ValueError, match=f"(?s){cause}"):
        read(content, **options)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(tables.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="the limit is 2,000,000,000"):
        read_log(tmp_path / "huge.csv")


def test_the_short_cut_for_plain_numbers_reads_the_same(read):
    text = "arm;reward\n" + "".join(f"{'AB'[n % 2]};{n / 7:.{n % 6}f}\n" for n in range(300))
    text = text.replace(".", ",")
    assert arms(read(text, reward_range=(0, 50))) == arms(
        read(text, reward_range=(0, 50), decimal=",")
    )
    with pytest.raises(ValueError, match="row 302"):
        read(text + "A;51\n", reward_range=(0, 50))


def test_a_sorted_file_longer_than_the_sample_takes_little_memory(read):
    text = ("who,ok\n" + "A,1\n" * 200_000 + "B,0\n" * 200_000).encode()
    tracemalloc.start()
    log = read(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [(arm.label, arm.counts.sum()) for arm in log.arms] == [("A", 200_000), ("B", 200_000)]
    assert peak < 150 * 400_000
