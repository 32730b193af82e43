"""A table packed ahead, for races in which each side starts from its own arrays."""

from fastdemand._data.options import InputOptions
from fastdemand._data.pack import pack
from fastdemand._data.read_runs import join_runs, read_runs
from fastdemand._engine.prepare import prepare


def packed(table, model):
    work, history = prepare(table, (model,), None, InputOptions())
    runs = join_runs(list(read_runs(history.reader, history.units)))
    (only,) = pack(runs, work.reader.roles, work.reader.options)
    return only.batch
