"""Each script runs, the long ones in their quick mode."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(script, *arguments, folder):
    command = [sys.executable, EXAMPLES / script, *arguments]
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, errors="replace"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("card.py", "[0.042, 0.260]"),
        ("local_projection.py picture.png", "Nagar bias"),
        ("projection_coverage.py --draws 2", "| Two instruments |"),
        ("inversion_check.py --designs 25", "0 of 25 sets disagree"),
        ("inversion_check.py --robust --designs 20", "0 of 20 sets disagree"),
        ("partitioned.py --rows 50000", "county (3,000 clusters)"),
        ("arena.py --draws 20 --only treated", "| 50 clusters, 8 treated |"),
        ("advice_coverage.py --draws 3 --only arm", "| 2 events expected in the small arm |"),
        ("benchmark.py --quick", "2,000 judges"),
        ("replication/gkm_size.py --quick", "| refined | 5.01 | 5.01 |"),
        ("replication/gkm_power.py --quick", "| conditional, tabulated | 2.8"),
        ("replication/hw.py --quick", "| 1 | 2.10 / 4.97 |"),
        ("replication/gir_coverage.py --quick", "| E.1 | 1000 |"),
    ],
)
@pytest.mark.slow
def test_script(command, expected, tmp_path):
    if command.startswith("benchmark"):
        pytest.importorskip("pyfixest")
    assert expected in run(*command.split(), folder=tmp_path)


@pytest.mark.slow
def test_scripts_on_published_data(data_file, tmp_path):
    path = data_file("ramey_zubairy.csv")
    assert "19.95 [23.11]" in run("replication/gir_table_7.py", path, folder=tmp_path)
    sizes = run("replication/ramey_zubairy_size.py", path, "--quick", folder=tmp_path)
    assert "| [0.56, 0.88] | [0.48, 10.10] | (-inf, inf) |" in sizes
    tables = run("replication/iv_tables.py", data_file("adh.csv").parent, folder=tmp_path)
    assert all(text in tables for text in ("-0.75***", "-0.596***", "(0.100)", "Panel B"))
    assert all(text in tables for text in ("Sanderson-Windmeijer F", "Sum: the effect", "LIML"))
    assert r"\toprule" in (tmp_path / "output" / "adh.tex").read_text()
    folder = data_file("stock_watson.csv").parent
    assert "Excess bond premium" in run("replication/macro_tables.py", folder, folder=tmp_path)
    data_file("angrist_krueger.csv.gz")
    folder = data_file("yogo_usa.txt").parent
    tables = run("replication/gir_compare.py", folder, folder=tmp_path)
    page = (EXAMPLES.parent / "docs/how-to/bias-and-size.md").read_text("utf-8")
    shown = re.findall(r"```none\n(.*?)```", page, re.DOTALL)
    assert len(shown) == 2 and all(table in tables for table in shown)
    assert "| F | 1.61 | 13.49 |" in run("replication/gir_tables_1_6.py", folder, folder=tmp_path)
