"""The benchmark's own code: it times only correct answers, and judges and publishes correctly."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from benches import table
from benches.case import OURS, Figures, Result
from benches.cases import growth, growth_follow
from benches.lab import Lab
from benches.publish import PAGE, publish
from benches.run import Run
from benches.timing import Answer, WrongAnswerError, race
from benches.work import Work
from tests.support.harness import ROOT


def result(name, ours, bound=0.4):
    return Result(name, bound, Figures({OURS: ours, "by_hash": 0.1}, "by_hash", share=0.88))


def run_of(*results, rows=1_000_000):
    return Run("2027-01-01", "a machine", "PostgreSQL 15", rows, {"jit": "off"}, list(results))


def test_contenders_take_turns_and_the_warm_up_does_not_count():
    turns, times = [], {"a": iter([99, 1, 2, 9]), "b": iter([99, 5, 4, 6])}
    contenders = {name: lambda n=name: turns.append(n) or next(times[n]) for name in times}
    assert race(contenders, rounds=3) == {"a": 2, "b": 5}
    assert "".join(turns) == "ab" + "abbaab"


def test_a_wrong_answer_has_no_time():
    with pytest.raises(WrongAnswerError):
        Answer(0.1, [(b"1",)]).checked([(b"2",)], OURS)


def test_verdicts():
    results = [result("a", 0.039), result("b", 0.041), result("c", 1, None), Result("d", 1, None)]
    assert [r.verdict for r in results] == ["held", "missed", "", "failed"]


def test_a_lower_recall_misses_and_a_skipped_row_says_why():
    recalls = [Figures({OURS: ours, "no check": 0.9}, "no check", "recall") for ours in (0.95, 0.8)]
    assert [Result("a", 1, figures).verdict for figures in recalls] == ["held", "missed"]
    line = table.line(Result("a", 1, None, skipped="needs pgvector"))
    assert line.split() == ["a", "needs", "pgvector", "1", "skipped"]


def test_only_like_runs_are_joined():
    first, second = run_of(result("b", 1), result("a", 1)), run_of(result("b", 2))
    assert Run.joined([first, second], ["a", "b"]).results == [result("a", 1), result("b", 2)]
    with pytest.raises(ValueError, match="differ"):
        Run.joined([first, run_of(rows=100_000)], [])


def test_publishing_replaces_the_figures_and_nothing_else(tmp_path):
    page = tmp_path / PAGE.name
    page.write_text(PAGE.read_text())
    publish(run_of(result("archive/titles/most", 0.02)), page)
    publish(run_of(result("archive/titles/most", 0.05)), page)
    text = page.read_text()
    assert (
        "| `archive/titles/most` | 88% | 50.0 ms | by_hash | 100 ms | 0.50 | 0.4 | missed |" in text
    )
    assert "20.0 ms" not in text
    assert text.partition("## Reading")[2] == PAGE.read_text().partition("## Reading")[2] != ""
    assert "50.0 ms" in ElementTree.parse(page.with_suffix(".svg")).getroot().itertext()


def test_each_piece_of_growing_work_gets_done(make_cluster):
    lab = Lab(make_cluster(), rows=0, seconds=1)
    for name, work in (growth.WORK | growth_follow.WORK).items():
        assert work.seconds(lab, 12) > 0, name
    with pytest.raises(WrongAnswerError, match="12 = 0"):
        Work(1, "SELECT", "SELECT", done="$n = 0").seconds(lab, 12)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_each_workload_loads_and_answers_as_its_rival_does(tmp_path):
    file = tmp_path / "results.json"
    only = "archive/newest/little|folders/count/(most|direct)$|(levels|gated)/count/most"
    only += "|orders/(count|page)/little$|require/wall/count/little$|search/trigram"
    only += "|tenants/children$"
    options = ["--rows=100000", "--seconds=1", "--set=shared_buffers=128MB", f"--only={only}"]
    subprocess.run([sys.executable, "-m", "benches", *options, "--json", file], cwd=ROOT)
    assert [r.error for r in Run.read(file).results] == [""] * 15
