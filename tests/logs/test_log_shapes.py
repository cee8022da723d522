"""Logs that are not one outcome a row, and the advice that leads to reading them rightly."""

import json
import random

import pytest

from strategic_bandit_env.logs import read_log
from strategic_bandit_env.train.cli import main
from strategic_bandit_env.train.studies.sweeps.grid import read_grid

ADS = "Ad 1,Ad 2,Ad 3\n1,0,0\n0,0,1\n1,0,0\n"
TRIALS = "variant,trials,successes\nA,1000,100\nB,200,60\n"
DAILY = (
    "date,variant,seen,took\n2024-01-01,A,900,10\n2024-01-01,B,150,50\n"
    "2024-01-02,A,100,90\n2024-01-02,B,50,10\n"
)
TALLY = "page,outcome,n\nA,1,14\nA,0,986\nB,1,8\nB,0,992\n"
WORDY_TALLY = TALLY.replace(",1,", ",Click,").replace(",0,", ",No-click,")
SUMMARY = "name,mean,precision,votes\nx,1.9,0.02,400\ny,1.2,0.05,90\n"
WORDS = "group,result\nA,converted\nA,not converted\nB,Not converted\nB,not converted\n"
HALF = {"A": 0.5, "B": 0}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log.csv").write_text(content)
        return read_log(tmp_path / "log.csv", **options)

    return read


def means(log):
    return {arm.label: arm.mean for arm in log.arms}


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (ADS, {}, {"Ad 1": 2 / 3, "Ad 3": 1 / 3, "Ad 2": 0}),
        (ADS, {"wide": True, "best_arms": 2}, {"Ad 1": 2 / 3, "Ad 3": 1 / 3}),
        ("A,B\n1,0\n0,0\n1,\n0\n1\n0,NA\n", {"wide": True}, HALF),
        ("A,B\n,0\n1,0\n0,0\n", {"wide": True}, HALF),
        ("A,B\n1,0\n,0\n0,0\n", {"wide": True, "skip_missing": True}, HALF),
        (",A,B\n0,1,0\n1,0,0\n", {"wide": True}, HALF),
        ("round,A,B\n0,1,0\n1,0,0\n", {"wide": True}, HALF),
        ("who,A,B,note\n907,1,0,x\n311,0,0,y\n", {"wide": True}, HALF),
        ("A;Datum;B\n0,75;01.02.2024;0\n0,25;02.02.2024;0\n", {"wide": True}, HALF),
        ("k,A,B\n1,5,1\n2,1,1\n3,3,1\n", {"wide": True, "reward_range": (1, 5)}, HALF),
        ("A,B\nwon,lost\nlost,lost\n", {"wide": True, "success_value": "won"}, HALF),
        ("101,102\n1,0\n0,0\n", {"wide": True}, {"101": 0.5, "102": 0}),
        (",0,1\n0,1,0\n1,0,0\n", {"wide": True}, {"0": 0.5, "1": 0}),
        ("1,0\n0,0\n", {"wide": True}, {"1": 0.5, "2": 0}),
        (TRIALS, {}, {"B": 0.3, "A": 0.1}),
        (TRIALS, {"trials_column": "trials"}, {"B": 0.3, "A": 0.1}),
        (TRIALS.replace("1000", '"1,000"'), {"trials_column": 2}, {"B": 0.3, "A": 0.1}),
        (TRIALS + "C,0,0\n", {"trials_column": "trials"}, {"B": 0.3, "A": 0.1}),
        (DAILY, {"trials_column": "seen"}, {"B": 0.3, "A": 0.1}),
        ("ad,impressions,clicks,ctr\nA,10,5,0.5\nB,10,0,0\n", {}, HALF),
        ("ad,views,rate\nA,30,0.4\nA,10,0.8\nB,5,0\n", {"count_column": "views"}, HALF),
        (TRIALS, {"trials_column": 2, "reward_range": (1, 0)}, {"A": 0.9, "B": 0.7}),
        (WORDS, {"success_value": "converted", "reward_range": (1, 0)}, {"B": 1, "A": 0.5}),
        ("arm,ctr (%)\nA,50\nB,0\n", {"reward_range": (0, 100)}, HALF),
        ("arm,% on time\nA,0.5\nB,0\n", {"reward_range": (0, 1)}, HALF),
        ("10% off,20 % off\n1,0\n0,0\n", {"wide": True}, {"10% off": 0.5, "20 % off": 0}),
        ("arm,reward,cost\nA,1,80\nB,0,5\nA,0,7\nB,0,6\n", {}, HALF),
        ("arm,reward,retries\nA,1,0\nB,0,5\nA,0,7\nB,0,5\n", {"decimal": "."}, HALF),
        ("arm,reward,\nA,1,checked\nB,0,\nA,0,\n", {}, HALF),
        (TRIALS + "A,50,NA\n", {"skip_missing": True}, {"B": 0.3, "A": 0.1}),
        ("ad,days_late\nA,20\nB,30\nA,10\n", {"reward_range": (30, 0)}, HALF),
        ("A,B,fold\n1,0,0\n0,0,1\n", {"wide": True}, HALF),
        (",0\nA,0.5\nB,0\n", {}, HALF),
        ("arm,reward\nA,0.5\nNULL,1\nB,0\nB,.\n", {"skip_missing": True}, HALF),
        ("ad,visits,wins\nC,20,10\nA,10,9\nB,10,1\n", {}, {"A": 0.9, "C": 0.5, "B": 0.1}),
        (TALLY, {"count_column": "n"}, {"A": 0.014, "B": 0.008}),
        (TALLY, {"count_column": "none"}, {"A": 0.5, "B": 0.5}),
        (WORDY_TALLY, {"count_column": "n", "success_value": "click"}, {"A": 0.014, "B": 0.008}),
        (WORDS, {"success_value": "Converted"}, HALF),
        (WORDS.replace("A,converted", "A,ｃonverted."), {"success_value": "Converted"}, HALF),
        ("ad,event\nA,click\nA,none\nB,none\n", {"success_value": "click"}, HALF),
        ("arm,click,reward\nA,click,1\nB,view,0\n", {}, {"A": 1, "B": 0}),
        ("ad,click,paid\nA,click,1\nB,view,0\nA,view,0\n", {"arm_column": "ad"}, HALF),
        ("ad,click,paid\nA,click,1\nB,click,0\nA,click,0\n", {}, HALF),
        ("group,result\ngroup,1\ngroup,0\nB,0\n", {}, {"group": 0.5, "B": 0}),
        (
            "Treatment,Success\ntreatment,success\nB,no\ntreatment,no\ntreatment,success\n",
            {"success_value": "success"},
            {"treatment": 2 / 3, "B": 0},
        ),
        ("ad,click\nA,click\nA,no\nad,click\nB,no\n", {"success_value": "click"}, HALF),
        (TALLY.replace(",n", ",0"), {"count_column": "0"}, {"A": 0.014, "B": 0.008}),
        ("A,user_id,B\n1,907,0\n0,311,0\n1,907,0\n0,12,0\n", {"wide": True}, HALF),
        ("respondent,A,B\n1,5,1\n2,1,1\n4,3,1\n", {"wide": True, "reward_range": (1, 5)}, HALF),
        ("A,B\n2,1\n3,1\n4,1\n", {"wide": True, "reward_range": (1, 5)}, HALF),
        ("ad,visits,ok\nA,3,1\nA,3,0\nA,9,1\nA,2,0\nB,4,0\nB,7,0\n", {"arm_column": "ad"}, HALF),
    ],
)
def test_each_shape_gives_its_means(read, content, options, expected):
    found = means(read(content, **options))
    assert found == pytest.approx(expected)
    assert list(found) == list(expected)


@pytest.mark.parametrize(
    ("content", "options", "advice"),
    [
        ("red,green,blue\n1,0,0\n0,0,1\n1,0,0\n", {}, "--wide"),
        ("day,control,test\n1,0.2,0.3\n2,0.4,0.1\n3,0.5,0.6\n", {}, "--wide"),
        ("A,B\n1,0\n,0\n0,0\n", {"wide": True}, "row 3: it has no outcome for 'A'.*--skip-missing"),
        ("A,B\n1,0\n0,7\n0,1\n", {"wide": True}, "row 3: in the column 'B', '7' is outside"),
        ("day,A,B\nMon,1,0\nTotal,1,0\n", {"wide": True}, "row 3: 'Total' looks like a summary"),
        ("A,A\n1,0\n", {"wide": True}, "the column 'A' occurs twice"),
        (ADS, {"wide": True, "arm_column": "Ad 1"}, "--wide and --arm-column do not go together"),
        ("weekday,Ad 1,Ad 2\nThu,1,0\nFri,0,0\nThu,0,1\n", {}, "--wide"),
        ("Ad 1,Ad 2,note\n1,0,x\n0,0,y\n0,1,x\n", {}, "--wide"),
        ("red,blue\nwon,lost\nlost,lost\nlost,won\n", {}, "--wide.*--success-value"),
        ("ad_id,click_1,click_2\n7,1,0\n7,0,0\n9,0,1\n9,1,1\n", {}, "--reward-column"),
        ("day,variant,views,clicks\nMon,1,90,4\nMon,2,80,3\nTue,1,70,9\nTue,2,60,2\n", {},
         "'variant' or 'day'.*--arm-column"),
        ("ad,wins,failures\nA,20,80\nB,3,17\n", {"reward_column": "wins"}, "sum of.*'failures'"),
        ("ad,wins,failures\nA,20,80\nB,3,17\n", {"trials_column": 3}, "sum of.*'failures'"),
        (TRIALS + "Total: all,1200,160\n", {}, "looks like a summary"),
        (DAILY, {}, "--trials-column"),
        (DAILY, {"arm_column": "variant", "reward_column": "took"}, "--trials-column"),
        ("day,ad,trials,won\nMon,A,90,1\nMon,B,80,0\nTue,A,70,0\nTue,B,90,0\n",
         {"arm_column": "ad"}, "--trials-column 'trials'"),
        (TRIALS, {"trials_column": "successes"}, "row 2: it has 1,000 successes in only 100"),
        (TRIALS + "A,-4,1\n", {"trials_column": "trials"}, "row 4.*whole number"),
        (TRIALS + "A,,1\n", {"trials_column": "trials"}, "row 4.*--skip-missing"),
        (TRIALS + "Total,1200,160\n", {}, "row 4: 'Total' looks like a summary"),
        ("ad,n,rate\nA,30,0.4\nB,5,0.2\n", {"trials_column": "n"}, "a rate.*--count-column"),
        (TALLY, {}, "--count-column 'n'"),
        (TALLY, {"arm_column": "page", "reward_column": "outcome"}, "--count-column 'n'"),
        (TALLY.replace(",n", ",Anzahl"), {}, "--count-column 'Anzahl'"),
        (TALLY.replace("B,1,8\n", ""), {}, "--count-column 'n'"),
        (WORDY_TALLY, {"arm_column": "page"}, "--count-column.*--success-value"),
        (WORDY_TALLY, {"success_value": "Click"}, "--count-column 'n'"),
        (TALLY, {"count_column": "page"}, "whole number|cannot tell|could"),
        (SUMMARY, {"arm_column": "name"}, "'mean' or 'precision' or 'votes'.*--reward-column"),
        (SUMMARY, {}, "--reward-column"),
        (WORDS, {}, "--success-value"),
        (WORDS, {"reward_column": "result"}, "row 2.*--success-value"),
        ("id,ad,x\n1,A,Click\n2,A,No-click\n3,B,Click\n", {"arm_column": "ad"}, "--success-value"),
        (WORDS, {"reward_column": 2, "success_value": "sold"}, "no outcome is 'sold'.*'converted'"),
        (TALLY, {"trials_column": "n"}, "not like trials.*--count-column 'n'"),
        (TALLY.replace(",n", ",user_id"), {}, "--count-column 'user_id'"),
        (TRIALS + "Either,1200,160\n", {}, "'Either' is the sum of the other arms"),
        ("page,rate\nred,0.8\nblue,0.2\nAll,0.5\n", {}, "row 4: 'All' looks like a summary"),
        ("page,day,rate\nA,Mon,0.8\nA,Tue,0.1\nA,Overall,0.7\nB,Mon,0.2\nB,Overall,0.2\n",
         {"arm_column": "page"}, "row 4: 'Overall' looks like a summary"),
        ("day,A,B,All\nMon,1,0,0.5\nTue,0,0,0\n", {"wide": True}, "'All' looks like a summary"),
        ("arm,reward,note\nA,0,80\nB,0,5\nA,1,\nB,0,4\n", {}, "split at its decimal comma"),
        ("arm,reward,comment\nA,4,5\nB,5,ok\nA,3,\nB,2,5\n", {"reward_range": (1, 5)}, "split at"),
        ("arm,reward\n" + "A,0,80\nB,0,5\n" * 2, {}, "row 2.*such as a decimal comma"),
        ("arm,ctr (%)\nA,0.5\nA,0.7\nB,0.9\nB,0.8\n", {}, "--reward-range 0 100"),
        ("arm,ctr_pct\nA,0.5\nA,0.7\nB,0.9\nB,0.8\n", {}, "--reward-range 0 100"),
        ("ad,channel,views,clicks\nA,web,90,4\nB,web,80,3\nC,app,70,9\nD,app,60,2\n", {},
         "could be the column 'ad' or 'channel'"),
        ("0,1\n1,0\n1,1\n", {"wide": True}, "names or outcomes"),
        (TRIALS, {"trials_column": 2, "reward_range": (0, 5)}, "can only be 1 0"),
        ("ad,rate\nA,0.1\nB,0.3\nWeighted average,0.2\n", {}, "looks like a summary"),
        ("arm,reward,proportion\nA,1,0.1\nA,0,0.9\nB,1,0.3\nB,0,0.7\n", {}, "'proportion' looks"),
        (ADS, {"best_arms": 1}, "best_arms must be at least 2"),
    ],
)  # fmt: skip
def test_a_refusal_leads_to_the_right_reading(read, content, options, advice):
    with pytest.raises(ValueError, match=f"(?s){advice}"):
        read(content, **options)


@pytest.mark.parametrize(
    "content",
    [
        "group,yes\nA,1\nA,0\nB,0\nB,0\n",
        "who,No\nA,1\nA,0\nB,0\nB,0\n",
        "Trial run\n\ntrue;who\n0,75;A\n0,25;A\n0;B\n0;B\n",
        "A,yes\nA,no\nB,no\nB,no\n",
    ],
)
def test_a_header_may_hold_a_word_that_is_also_an_outcome(read, content):
    log = read(content)
    assert (means(log), log.warnings) == (HALF, [])


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), (1, 0)])
def test_a_first_row_that_may_be_a_header_is_refused_with_both_ways_out(read, yes, no):
    content = f"who,{yes}\nA,{yes}\nA,{no}\nB,{no}\nB,{no}\n"
    with pytest.raises(ValueError, match=r"could be the header.*column 'who'.*--arm-column 1"):
        read(content)
    assert means(read(content, arm_column="who")) == HALF
    assert means(read(content, arm_column="1")) == HALF | {"who": 1}


def test_an_arm_may_be_called_as_a_column_often_is(read):
    assert means(read("treatment,0.5\ncontrol,0.3\n")) == {"treatment": 0.5, "control": 0.3}


@pytest.mark.parametrize("row", ["A", "A;2", "A;2;"])
def test_a_short_row_is_one_that_is_missing_a_value(read, row):
    content = f"page;day;impressions;clicks\nA;1;10;5\n{row}\nB;1;10;0\nB;2;10;0\n"
    options = {"arm_column": "page", "reward_column": "clicks", "trials_column": "impressions"}
    with pytest.raises(ValueError, match=r"row 3.*--skip-missing"):
        read(content, **options)
    log = read(content, **options, skip_missing=True)
    assert (means(log), log.skipped) == (HALF, {"missing a value": 1})


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("A,B\n1,0\nn/a,0\n0,0\n", 1),
        ("A,B\nn/a,0\n1,0\n0,0\n", 1),
        ("A,B\n1,0\n,0\n,0\n0,n/a\n", 3),
        ("A,B\n1,0\n0,0\n,0\n", 0),
    ],
)
def test_the_summary_counts_what_is_missing_in_a_wide_log(read, content, count):
    log = read(content, wide=True, skip_missing=True)
    assert (means(log), sum(log.skipped.values())) == (HALF, count)
    assert ("Rows skipped: none" in str(log)) == (not count)


def test_a_summary_is_read_with_a_warning(read):
    log = read(SUMMARY, arm_column="name", reward_column="mean", reward_range=(0, 2))
    assert means(log) == {"x": 0.95, "y": 0.6}
    assert "One row makes an arm's reward constant" in log.warnings[-1]
    assert not read(TRIALS).warnings


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("ad,shown,taps\nA,10,2\nA,40,\nB,50,3\n", {"trials_column": "shown"}),
        ("ad,shown,taps\nA,10,2\nA,40,-\nB,50,3\n", {"trials_column": "shown"}),
        ("ad,bought\nA,1\nA,\nB,\nB,1\n", {}),
        ("ad,event\nA,click\nA,\nB,\nB,click\n", {"success_value": "click"}),
        ("A,B\n1,1\n,1\n,1\n", {"wide": True}),
    ],
)
@pytest.mark.parametrize("skip", [False, True])
def test_empty_cells_are_not_skipped_where_they_seem_to_mean_zero(read, content, options, skip):
    with pytest.raises(ValueError, match=r"row 3: .*Write 0") as refusal:
        read(content, skip_missing=skip, **options)
    assert "--skip-missing" not in str(refusal.value)


@pytest.mark.parametrize("names", ["False,True", "0,1", "no,yes", "not bought,bought"])
def test_the_failures_of_a_cross_table_are_never_its_trials(read, names):
    content, (failures, successes) = f"page,{names}\nred,60,40\nblue,80,20\n", names.split(",")
    for options in ({"trials_column": failures}, {"reward_range": (0, 100)}):
        with pytest.raises(ValueError, match=f"the sum of '{failures}' and '{successes}'"):
            read(content, arm_column="page", reward_column=successes, **options)


def test_billions_stay_counts(read):
    log = read("ad,trials,successes\nA,9000000000,90000001\nB,8e9,4\nA,1000000000,0\n")
    assert log.rows == 3
    assert [arm.counts.tolist() for arm in log.arms] == [
        [9_909_999_999, 90_000_001],
        [7_999_999_996, 4],
    ]


def test_many_columns_get_a_short_list_with_the_likeliest_first(read):
    rng = random.Random(0)
    names = [*(f"affinity_{k}" for k in range(88)), "item_id", "click"]
    lines = [[*(rng.randrange(2) for _ in range(88)), n % 3, n % 3 // 2] for n in range(2_000)]
    text = "\n".join(",".join(map(str, line)) for line in [names, *lines])
    with pytest.raises(ValueError, match=r"column 'item_id' or.*column 'click' or") as refusal:
        read(text)
    assert len(str(refusal.value).partition("log.csv")[2]) < 1_100
    assert means(read(text, arm_column="item_id", reward_column="click")) == {
        "2": 1,
        "0": 0,
        "1": 0,
    }


@pytest.mark.parametrize(
    "cell", ["x" * 200_000, '"' + "a, b; c " * 125_000 + '"'], ids=["bare", "quoted"]
)
def test_a_long_cell_is_read(read, cell):
    assert means(read(f"arm,reward,note\nA,1,{cell}\nB,0,\nA,0,\n")) == HALF


def test_the_options_work_as_flags_and_in_sweep_files(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(WORDY_TALLY + "C,No-click,5\n")
    flags = ["--count-column", "n", "--success-value", "Click", "--best-arms", "2"]
    assert main(["simulate", "--data", str(tmp_path / "log.csv"), *flags, "--json"]) == 0
    assert [arm["mean"] for arm in json.loads(capsys.readouterr().out)["arms"]] == [0.014, 0.008]
    (tmp_path / "ads.csv").write_text(ADS)
    (tmp_path / "grid.toml").write_text(
        '[[instances]]\ndata = "log.csv"\ncount_column = "n"\nsuccess_value = "Click"\n'
        '[[instances]]\ndata = "ads.csv"\nwide = true\nbest_arms = 2\n'
    )
    assert [len(cell.instance.arms) for cell in read_grid(tmp_path / "grid.toml")] == [3, 2]
