"""Several records of one system, laid end to end on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from enkf_dmd.core.arrays import Array
from enkf_dmd.data.clock import Clock
from enkf_dmd.data.inputs import Table, input_table, split_columns
from enkf_dmd.data.layout import Layout
from enkf_dmd.data.new_snapshots import arranged
from enkf_dmd.data.snapshots import Snapshots, as_snapshots
from enkf_dmd.data.value_errors import ErrorColumns, error_table, require_usable, with_their_sensors
from enkf_dmd.errors import DataError


def split_roles(data: Any, inputs: Any, errors: Any) -> tuple[Any, Any, Any]:
    """The three apart, where the last two name columns of the data."""
    data, inputs = split_columns(data, inputs)
    data, errors = split_columns(data, errors, "errors")
    return data, inputs, errors


@dataclass(frozen=True)
class Record:
    """Snapshots, with their inputs and the (d, m) errors of their values if there are any."""

    snapshots: Snapshots
    inputs: Table | None
    errors: Array | None = None
    error_columns: ErrorColumns | None = None

    @classmethod
    def of(
        cls, data: Any, t: Any, inputs: Any, errors: Any = None, known: ErrorColumns | None = None
    ) -> "Record":
        """From the arguments of a fit. Columns of errors that are ``known`` keep their sensors."""
        data, inputs, errors = split_roles(data, inputs, errors)
        return cls.beside(as_snapshots(data, t), inputs, errors, known)

    @classmethod
    def beside(
        cls, found: Snapshots, inputs: Any, errors: Any, known: ErrorColumns | None
    ) -> "Record":
        """Inputs and errors that have no labels stand in the order in which the data came."""
        times, layout = found.times, found.layout
        table = None if inputs is None else input_table(inputs, times, layout.axis, found.order)
        if errors is None:
            return cls(found, table)
        errors, columns = with_their_sensors(errors, layout, known)
        errors = error_table(errors, times, layout, found.order)
        errors = require_usable(errors, np.concatenate(list(found.slabs())), times, layout)
        return cls(found, table, errors, columns)

    def errors_like(self, layout: Layout) -> Array | None:
        """The errors, with the sensors of another record."""
        errors = self.errors
        return (
            None
            if errors is None
            else arranged(replace(self.snapshots, slabs=lambda: [errors]), layout)
        )

    def values_like(self, layout: Layout) -> Array:
        """The (d, m) values, with the sensors and the kind of times of another record."""
        axis = self.snapshots.layout.axis
        if (axis.kind == "number") != (layout.axis.kind == "number"):
            raise DataError(
                f"the times are {axis.kind}s, but the fit's times are {layout.axis.kind}s"
            )
        return arranged(self.snapshots, layout)


def as_records(
    records: Sequence[Any], times: Any, inputs: Any, errors: Any
) -> tuple[list[Record], list[Array]]:
    """Each record, and its (d, m) values with the sensors in the order of the last."""
    if not isinstance(records, list | tuple | np.ndarray) or not len(records):
        raise DataError("fit_many takes a list with at least one record")
    lists = []
    for name, given in (("times", times), ("inputs", inputs), ("errors", errors)):
        shared = given is None or np.isscalar(given) or all(isinstance(x, str) for x in given)
        if not shared and len(given) != len(records):
            raise DataError(
                f"there are {len(records)} records, but {name} has {len(given)} entries"
            )
        lists.append([given] * len(records) if shared else given)
    found: list[Record] = []
    values = []
    try:
        for data, t, own_inputs, own_errors in zip(records, *lists, strict=True):
            known = found[0].error_columns if found else None
            found.append(Record.of(data, t, own_inputs, own_errors, known))
        for record in found:
            values.append(record.values_like(found[-1].snapshots.layout))
    except DataError as error:
        number = len(found) if len(found) < len(records) else len(values)
        raise DataError(f"record {number + 1}: {error}") from error
    for name in ("inputs", "errors"):
        if len({getattr(record, name) is None for record in found}) > 1:
            raise DataError(f"some records have {name} and others have none")
    return found, values


def end_to_end(records: list[Record]) -> tuple[Clock, list[Array]]:
    """The clock of the last record with the step of all, and the steps of each, in a row."""
    times = [record.snapshots.times for record in records]
    gaps = np.concatenate([np.diff(each) for each in times])
    if len(gaps) < 2:
        raise DataError("too few snapshots: the records hold fewer than two steps in all")
    shared, steps, start = Clock.of(np.append(0, np.cumsum(gaps))), [], 0.0
    for each in times:
        steps.append(start + (each - each[0]) / shared.step)
        start = np.round(steps[-1][-1]) + 1
    return Clock(float(times[-1][0]), shared.step, shared.median_step), steps
