"""A table packed ahead, for races in which each side starts from its own arrays."""

from fastdemand._batches.pack import pack
from fastdemand._batches.read_runs import join_runs, read_runs
from fastdemand._engine.opening import open_work
from fastdemand._input.options import InputOptions


def packed(table, model):
    work, history = open_work(table, (model,), None, InputOptions())
    runs = join_runs(list(read_runs(history.reader, history.units)))
    (only,) = pack(runs, work.reader.roles, work.reader.options)
    return only.batch
