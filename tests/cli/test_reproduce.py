import pytest

from tests.rig import TABLE_1_FILE, penduwatch


@pytest.mark.slow
def test_the_papers_experiments_agree_with_it_and_with_the_exact_figures(example, tmp_path):
    printed = penduwatch("reproduce", *example("reproduce"), timeout=300).stdout
    assert printed == (tmp_path / "paper" / "table.md").read_text()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in printed.splitlines()]
    ours, exact = ({row[0]: row[i].split(" ")[0].rstrip("%") for row in rows} for i in (1, 3))
    for method in ("SIS", "SMC"):
        assert float(ours[f"Variance slope, {method}"]) == pytest.approx(-1, abs=0.15)
    for name, truth, error in [
        ("g at t = 10, SMC", 9.106, 0.02),
        ("g at t = 10, SIS", 9.106, 0.03),
        ("g at t = 10, MCMC", 9.106, 0.06),
        ("Log evidence, SMC", 18.446, 0.1),
        ("Final ESS / M, SIS", 19.7, 2),
        ("P(g within 7% of 9.808)", 0.453, 0.04),
    ]:
        assert float(exact[name]) == truth
        assert float(ours[name]) == pytest.approx(truth, abs=error)
    assert "6 runs, 50 crossings (5 simulated" in printed
    assert len([*tmp_path.glob("paper/*.png")]) == 7


def test_files_that_do_not_suit_the_papers_model_are_refused(command, tmp_path):
    (tmp_path / "unix.txt").write_text("1700000001.5\n1700000004.1\n1700000007.0\n")
    for path, words in ((TABLE_1_FILE, "no run besides"), (tmp_path / "unix.txt", "short runs")):
        assert words in command("reproduce", path, "--out", tmp_path / "out", status=2).err
    assert not (tmp_path / "out").exists()
