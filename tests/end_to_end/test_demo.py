import os
import subprocess
import sys
import zipfile

from tests.rig import ROOT, environment


def test_the_wheel_runs_the_demo_anywhere_and_leaves_nothing_behind(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    home = tmp_path / "home"
    home.mkdir()
    variables = environment(PYTHONPATH=str(tmp_path / "site"), HOME=str(home), TMPDIR=str(home))
    script = "import penduwatch.cli.main as m; print(m.__file__); m.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "demo"],
        cwd=home,
        env=variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(f"{tmp_path}{os.sep}site")
    assert "garching: g = 9.11 ± 0.24" in done.stdout
    assert list(home.iterdir()) == []
