"""A table gives the same arms whatever holds it."""

import gzip
import io
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from helpers import slow_among

from strategic_bandit_env.logs import read_log, tables
from strategic_bandit_env.train.cli import main
from strategic_bandit_env.train.studies.sweeps.grid import read_grid

RNG = np.random.default_rng(0)
LABELS = ["007", "1e3", 'Zoë, "the" <b>', "2.50"]
TABLES = {
    "labels": pd.DataFrame({"arm": LABELS * 30, "reward": RNG.random(120).round(6)}),
    "flags": pd.DataFrame(
        {
            "day": pd.date_range("2024-01-01", periods=60),
            "shop": [3, 14, 15] * 20,
            "on time": RNG.random(60) < 0.6,
        }
    ),
    "trials": pd.DataFrame({"variant": ["A", "B"], "trials": [1_000, 900], "successes": [31, 45]}),
    "wide": pd.DataFrame({"Ad 1": [1, 0, 1, 1], "Ad 2": [0.25, 0.5, None, None]}),
    "long": pd.DataFrame({"arm": ["a", "b"] * 6_000, "reward": RNG.integers(2, size=12_000)}),
}


def zstd(table, file):
    with pa.output_stream(file, compression="zstd") as stream:
        stream.write(table.to_csv(index=False).encode())


def json_lines(table, file):
    table.to_json(file, orient="records", lines=True, date_format="iso")


WRITERS = {
    "xlsx": lambda table, file: table.to_excel(file, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "jsonl": json_lines,
    "jsonl.gz": json_lines,
    "csv.zst": zstd,
    **{
        f"csv.{kind}": lambda table, file: table.to_csv(file, index=False)
        for kind in ("gz", "bz2", "xz", "zip", "tar.gz")
    },
}


def content(log):
    arms = [(arm.label, arm.values.tolist(), arm.counts.tolist()) for arm in log.arms]
    return arms, log.rows, log.skipped, log.warnings, log.shape


def means(log):
    return {arm.label: pytest.approx(arm.mean) for arm in log.arms}


@pytest.mark.parametrize("name", slow_among(TABLES, "long"))
def test_every_format_reads_as_the_csv_does(name, tmp_path):
    table = TABLES[name]
    table.to_csv(tmp_path / "log.csv", index=False)
    expected = content(read_log(tmp_path / "log.csv"))
    assert content(read_log(table)) == expected
    for suffix, write in WRITERS.items():
        write(table, file := tmp_path / f"log.{suffix}")
        assert content(read_log(file)) == expected, suffix
        if "." not in suffix:  # Only a compression has to be named.
            assert content(read_log(file.rename(tmp_path / "no suffix"))) == expected, suffix
    if name == "labels":
        assert sorted(arm[0] for arm in expected[0]) == sorted(LABELS)


def test_a_frames_names_are_its_header_and_its_index_may_be_a_column(tmp_path):
    unnamed = pd.DataFrame([[1, 0], [1, 0], [1, 1], [0, 0]])
    assert means(read_log(unnamed, wide=True)) == {"0": 0.75, "1": 0.25}
    table, expected = TABLES["trials"], {"A": 0.031, "B": 0.05}
    assert means(read_log(table.set_index("variant"))) == expected
    assert means(read_log(table.sample(frac=1, random_state=1))) == expected
    table.set_index("variant").to_parquet(tmp_path / "indexed.parquet")
    assert means(read_log(tmp_path / "indexed.parquet")) == expected
    series = pd.Series([1, 0, 1, 1], list("abab"), name="won")
    assert means(read_log(series)) == {"a": 1, "b": 0.5}
    summed = series.groupby(level=0).agg(["count", "sum"]).rename_axis("arm")
    assert means(read_log(summed, "arm", "sum", trials_column="count")) == {"a": 1, "b": 0.5}


@pytest.mark.parametrize("dtype", ["float32", "Float32", "Float64", "category", object, "string"])
def test_a_value_is_what_it_was_given_as(dtype, tmp_path):
    rewards = pd.Series([0.1, 0.7, None, 0.7]).astype(dtype)
    table = pd.DataFrame({"arm": list("abab"), "reward": rewards})
    table.to_parquet(tmp_path / "log.parquet")
    for source in (table, tmp_path / "log.parquet"):
        assert [arm.mean for arm in read_log(source, skip_missing=True).arms] == [0.7, 0.1]
        with pytest.raises(ValueError, match="row 3: it has no outcome"):
            read_log(source)


def test_a_number_in_a_typed_table_has_one_reading():
    table = pd.DataFrame({"arm": list("abab"), "reward": [1.234, 2.345, 1.234, 2.345]})
    assert means(read_log(table, reward_range=(0, 5_000))) == {"a": 1.234 / 5e3, "b": 2.345 / 5e3}


def test_a_workbook_as_people_keep_one(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "book.xlsx"
    data = book.create_sheet("May")
    for row in (
        ["Deliveries"],
        [],
        [None, "Firm", "On time"],
        *[[None, "A", 1], [None, "B", 0]] * 3,
    ):
        data.append(row)
    book.save(file)
    assert means(read_log(file)) == {"A": 1, "B": 0}
    book.active["A1"] = "Notes"
    data["C9"] = "late"
    book.save(file)
    for options, cause in (
        ({}, "the sheets 'Sheet', 'May': pass --sheet"),
        ({"sheet": "may"}, "Did you mean 'May'"),
        ({"sheet": "May"}, "book.xlsx: row 9: in the column 'On time', cannot read 'late'"),
        ({"delimiter": ";"}, "--delimiter does not apply to a workbook"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_log(file, **options)


def test_json_lines_may_differ_in_their_keys(tmp_path):
    lines = [{"arm": 1, "reward": True}, {"reward": 0, "arm": 2, "note": [1]}, {"arm": 2}]
    (file := tmp_path / "log.jsonl").write_text("\n\n".join(map(json.dumps, lines)), "utf-16")
    assert means(read_log(file, skip_missing=True)) == {"1": 1, "2": 0}


def archive(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as opened:
        for name, text in members.items():
            opened.writestr(name, text)
    return packed.getvalue()


CSV = b"arm,reward\n" + b"a,1\nb,0\n" * 500


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.gz", gzip.compress(CSV)[:-20], "could not be unpacked"),
        ("a.xlsx", b"PK\x03\x04 cut short", "could not be read as a workbook"),
        ("a.xlsx", archive(**{"[Content_Types].xml": "<a"}), "could not be read as a workbook"),
        ("a.parquet", b"PAR1\x15 cut short", "could not be read as a Parquet file"),
        ("a.zip", archive(a=CSV, b=CSV), "just one file, not 'a', 'b'"),
        ("a.ods", archive(mimetype=""), r"could not be read as a workbook \(.xlsx"),
        ("a.gz", gzip.compress(gzip.compress(gzip.compress(CSV))), "it is not text"),
        ("a.jsonl", b'{"arm": 1}\n{"arm": \n', "line 2 is no JSON object"),
        ("a.jsonl", b'{"arm": 1}\n3\n', "line 2 is no JSON object"),
        ("a.jsonl", b"", "it is empty"),
        ("a.json", b'[{"arm": 1}]', "each line must hold a whole one"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(name, data, cause, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        read_log(tmp_path / name)


def test_an_archive_made_on_a_mac(tmp_path):
    (tmp_path / "a.zip").write_bytes(archive(**{"d/": "", "d/a.csv": CSV, "__MACOSX/._a.csv": ""}))
    assert means(read_log(tmp_path / "a.zip")) == {"a": 1, "b": 0}


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_size_limit_applies_after_unpacking(suffix, tmp_path, monkeypatch):
    table = pd.DataFrame({"arm": [f"{n:0300}" for n in range(400)], "reward": 1})
    WRITERS[suffix](table, file := tmp_path / f"log.{suffix}")
    monkeypatch.setattr(tables, "MAX_BYTES", 100_000)
    assert file.stat().st_size < 100_000 or suffix == "jsonl"
    with pytest.raises(ValueError, match=r"limit (of|is) 100,000"):
        read_log(file)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_without_the_extra_the_error_names_it(suffix, tmp_path, monkeypatch, capsys):
    WRITERS[suffix](TABLES["trials"], file := tmp_path / f"log.{suffix}")
    for name in ("openpyxl", "pyarrow", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["simulate", "--data", str(file)]) == 2
    assert '".[pandas]"' in capsys.readouterr().err
    with pytest.raises(ImportError, match=f"log.{suffix}: this needs"):
        read_log(file)


def test_wide_can_be_told_its_columns(tmp_path, capsys):
    file = tmp_path / "log.csv"
    file.write_text("rain,North,cost,2024\n1,1,250,0\n0,1,310,0\n1,0,120,1\n")
    with pytest.raises(ValueError, match="If that column is no arm, pass --columns"):
        read_log(file, wide=True)
    file.write_text("Shops in May\n" + file.read_text())
    expected = {"North": 2 / 3, "2024": 1 / 3}
    assert means(read_log(file, wide=True, columns=["north", 2024])) == expected
    assert means(read_log(file, columns=["North", 4])) == expected
    words = ["--data", str(file), "--columns", "North", "2024", "--horizon", "20", "--json"]
    assert main(["evaluate", *words, "--wide", "silent"]) == 0
    assert json.loads(capsys.readouterr().out)["arms"][0]["label"] == "North"
    (tmp_path / "grid.toml").write_text(
        '[[instances]]\ndata = "log.csv"\ncolumns = ["rain", "North"]'
    )
    assert len(read_grid(tmp_path / "grid.toml")[0].instance.arms) == 2
    for options, cause in (
        ({"columns": ["North", "rain", "South"]}, "unknown column 'South'"),
        ({"columns": ["North", "north"]}, "occurs twice"),
        ({"columns": "North"}, "at least 2 arms"),
        ({"columns": ["North", "rain"], "arm_column": "cost"}, "do not go together"),
        ({"wide": ["North", "rain"]}, "go in `columns`"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_log(file, **options)


def test_a_label_that_is_merged_over_rows_belongs_to_each(tmp_path):
    days = {"variant": list("AAABBB"), "day": ["Mon", "Tue", "Wed"] * 2, "trials": 100}
    table = pd.DataFrame(days | {"successes": [5, 50, 50, 38, 20, 20]})
    table.set_index(["variant", "day"]).to_excel(file := tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="could be the column 'variant' or 'day'"):
        read_log(file)
    assert means(read_log(file, "variant")) == {"A": 0.35, "B": 0.26}
    pd.read_excel(file).to_csv(file := tmp_path / "unmerged.csv", index=False)
    with pytest.raises(ValueError, match="could be the column"):
        read_log(file)
    with pytest.raises(ValueError, match=r"row 3: it has no arm. Repeat the arm's name"):
        read_log(file, "variant", skip_missing=True)


@pytest.mark.parametrize(("shown", "scale"), [("0%", 1), ("0.0%", 1), ('0"%"', 100)])
def test_a_workbooks_percentages_are_read_as_they_are_shown(shown, scale, tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.active.append(["supplier", "on time (%)"])
    for arm, value in [("A", 0.9), ("B", 0.57), ("A", 0.8), ("B", 0.63)]:
        book.active.append([arm, value * scale])
        book.active.cell(book.active.max_row, 2).number_format = shown
    book.active["XFD1048576"].number_format = "0"  # A stray style makes the sheet no larger.
    book.save(file)
    assert means(read_log(file)) == {"A": 0.85, "B": 0.6}
    with pytest.raises(ValueError, match=r"'90%' is read as 0.9 already"):
        read_log(file, reward_range=(0, 100))


def test_a_summary_in_the_index_of_a_wide_table_is_refused():
    table = pd.DataFrame({"A": [0.2, 0.4], "B": [0.1, 0.3]}, ["ios", "web"])
    assert means(read_log(table, wide=True)) == {"A": 0.3, "B": 0.2}
    with pytest.raises(ValueError, match="row 3: 'mean' looks like a summary"):
        read_log(pd.concat([table, table.agg(["mean", "std"])]), wide=True)


def test_typed_cells_have_no_decimal_mark_and_an_index_is_no_arm():
    table = pd.DataFrame({"arm": list("ABAB"), "reward": [1.125, 2.375, 1.625, 2.875]})
    assert means(read_log(table, reward_range=(0, 5_000), decimal=","))["A"] == 0.000275
    for name in (None, "time", "dose"):
        index = pd.Index([0, 0.25, 0.5, 0.75], name=name)
        table = pd.DataFrame({"A": [1, 0, 1, 1], "B": [0, 0, 1, 0]}, index)
        assert means(read_log(table, wide=True)) == {"A": 0.75, "B": 0.25}


def test_nested_columns_are_read_only_where_they_are_named(tmp_path):
    rows = [
        {
            "job": job,
            "ok": x,
            "tags": ["a", job],
            "by": {"fast": {"score": x}, "slow": {"score": y}},
        }
        for job, x, y in [("j", 1, 0), ("k", 0.5, 0.5), ("j", 0.75, 0.25)]
    ]
    table = pd.DataFrame(rows)
    table.to_parquet(tmp_path / "log.parquet")
    json_lines(table, tmp_path / "log.jsonl")
    for source in (table, tmp_path / "log.parquet", tmp_path / "log.jsonl"):
        assert means(read_log(source)) == {"j": 0.875, "k": 0.5}
        assert means(read_log(source, "job", "by.slow.score")) == {"j": 0.125, "k": 0.5}
        both = read_log(source, columns=["by.fast.score", "by.slow.score"])
        assert means(both) == {"by.fast.score": 0.75, "by.slow.score": 0.25}


@pytest.mark.parametrize("suffix", ["csv.gz", "jsonl", "parquet"])
def test_a_log_of_many_blocks_reads_as_one(suffix, tmp_path, monkeypatch):
    table = TABLES["long"][:1_000]
    WRITERS[suffix](table, file := tmp_path / f"log.{suffix}")
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 30)
    monkeypatch.setattr(tables, "_BLOCK_ROWS", 110)
    assert content(read_log(file)) == content(read_log(table))
    WRITERS[suffix](table.assign(reward=[*table.reward[:-1], 7]), file)
    with pytest.raises(ValueError, match=f"row {1_000 + ('csv' in suffix)}: .*'7.*' is outside"):
        read_log(file)
