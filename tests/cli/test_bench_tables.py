import pytest

from rpomdp import benchmark
from rpomdp.benchmark.report import FIELDS

ROW = dict.fromkeys(FIELDS) | {
    "model": "models/of/the/public/collection/RockSample_7_8.pomdp.gz",
    "method": "bracket",
    "status": "precision_limit",
    "machine": "a processor with a long name, " * 4,
    "peer_status": "time_limit",
    **dict.fromkeys(("radius", "threads", "time_limit", "discount"), 1),
    **dict.fromkeys(("seconds", "process_seconds", "value", "upper"), 1234.567),
    **dict.fromkeys(("speedup", "process_speedup", "gap_ratio", "lower"), 77.7),
    **dict.fromkeys(("gap", "residual"), 0.001),
    **dict.fromkeys(("peak_bytes", "memory_limit"), 2**32),
}


@pytest.mark.parametrize(("columns", "tables"), [(80, 3), (400, 1)])
def test_the_table_fits_the_terminal_and_keeps_every_figure(cli, monkeypatch, columns, tables):
    report = benchmark.Report("complete", 2, [ROW, ROW])
    monkeypatch.setattr(benchmark, "run_suite", lambda *_, **__: report)
    monkeypatch.setenv("COLUMNS", str(columns))
    text = cli.text("bench")
    assert max(map(len, text.splitlines())) <= columns
    assert text.count("\n\n") == tables
    counts = [text.count(cell) for cell in ("precision_limit", "1234.567", ">77.7x", "4096")]
    assert counts == [2, 4, 4, 4]
    assert text.count("(known start)") == 2
