"""A table packed ahead, for races in which each side starts from its own arrays."""

from fastdemand._data.options import InputOptions
from fastdemand._data.pack import pack
from fastdemand._data.runs import to_runs
from fastdemand._engine.prepare import prepare


def packed(table, model):
    work, history = prepare(table, (model,), None, InputOptions())
    (rows,) = history.reader.read(history.units)
    (only,) = pack(to_runs(rows, work.reader.roles), work.reader.roles, work.reader.options)
    return only.batch
