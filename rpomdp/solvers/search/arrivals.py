"""The table in the form that the lower bound's kernels read."""

import numpy as np

from rpomdp.common.rows import starts_of
from rpomdp_kernels.arrays import Table
from rpomdp_kernels.controller.arrivals import Arrivals, Steps, factor
from rpomdp_kernels.slack import Slack


def _one_step(table: Table) -> Steps:
    return Steps(-1, 0, 0, np.zeros(len(table.source_start) - 1, np.int32))


def without_horizon(model: Arrivals, table: Table, discount: float) -> Arrivals:
    """The same arrays, for a search that proves nothing and so does not round outwards."""
    steps, start = _one_step(table), table.source_start
    return model._replace(discount=discount, slack=Slack(), steps=steps, report_start=start)


def build_arrivals(table: Table, horizon: int | None, slack: Slack) -> Arrivals:
    start, reports, steps = table.source_start, len(table.source_start) - 1, _one_step(table)
    if horizon is not None:
        of_report = np.arange(horizon + 1, dtype=np.int32).repeat(reports)
        steps = Steps(horizon, int(start[-1]), reports, of_report)
        start = starts_of(np.tile(np.diff(start), horizon + 1))
    entries, blocks = len(table.entry_cell), len(table.panel_start) - 1
    # The arrays are as long as they could be, but only what is written takes memory.
    model = Arrivals(
        actions=table.actions,
        discount=table.discount,
        slack=slack,
        steps=steps,
        report_start=start,
        reward=table.reward,
        line_start=np.zeros(len(table.entry_start), np.int64),
        arrival=np.empty(entries, np.int32),
        probability=np.empty(entries),
        arrival_start=np.zeros(blocks + 1, np.int64),
        state=np.empty(entries, np.int32),
        sensor=np.empty(entries, np.int32),
        sensor_start=np.zeros(blocks + 1, np.int64),
        row_start=np.zeros(entries + 1, np.int64),
        row_panel=np.empty(entries, np.int32),
        row_pattern=np.empty(entries, np.int32),
        patterns=table.patterns,
        panel_start=table.panel_start,
        panel_report=table.panel_target,
    )
    largest = int(np.diff(table.entry_start[table.source_start * table.actions]).max())
    factor(table, model, np.full(largest + 8, -1), np.full(table.source_start[-1], -1))
    transitions, arrivals = model.line_start[-1], model.arrival_start[-1]
    row_start = model.row_start[: model.sensor_start[-1] + 1]
    if transitions == entries:  # then the table has the same numbers, and one copy will do
        model = model._replace(line_start=table.entry_start, probability=table.entry_weight)
    return model._replace(
        arrival=model.arrival[:transitions],
        probability=model.probability[:transitions],
        state=model.state[:arrivals],
        sensor=model.sensor[:arrivals],
        row_start=row_start,
        row_panel=model.row_panel[: row_start[-1]],
        row_pattern=model.row_pattern[: row_start[-1]],
    )
