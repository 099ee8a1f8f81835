"""Large tables that wait for the commit in a scratch file, and are read back in parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from gravdb.bands import Scratch
from gravdb.store.rows import ROWS_PER_BATCH
from gravdb.threads import thread_map

MOST_ROWS_HELD = 750_000
"""The most rows of a product that stay in memory until the commit."""
_READING = pa.ipc.IpcReadOptions(use_threads=False)
_WRITING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)

Pieces = list[tuple[int, int]]
"""For each batch of a column, its offset and size in the scratch file."""


@dataclass(frozen=True)
class SpilledRows:
    """Rows in a scratch file. The methods do what those of an Arrow table do."""

    scratch: Scratch
    schema: pa.Schema
    num_rows: int
    pieces: dict[str, Pieces]

    def select(self, names: Sequence[str]) -> "SpilledRows":
        schema = pa.schema([self.schema.field(name) for name in names])
        return SpilledRows(self.scratch, schema, self.num_rows, self.pieces)

    def slice(self, offset: int, length: int) -> pa.Table:
        first, skipped = divmod(offset, ROWS_PER_BATCH)
        last = (offset + length - 1) // ROWS_PER_BATCH
        columns = [
            pa.chunked_array(map(self._read, self.pieces[field.name][first : last + 1]), field.type)
            for field in self.schema
        ]
        return pa.table(columns, schema=self.schema).slice(skipped, length)

    def to_reader(self) -> pa.RecordBatchReader:
        starts = range(0, self.num_rows, ROWS_PER_BATCH)
        batches = (x for start in starts for x in self.slice(start, ROWS_PER_BATCH).to_batches())
        return pa.RecordBatchReader.from_batches(self.schema, batches)

    def _read(self, piece: tuple[int, int]) -> pa.Array:
        stream = pa.ipc.open_stream(self.scratch.get(*piece), options=_READING)
        return stream.read_next_batch().column(0)


class Spill:
    """The scratch file of a run. A column that several products have is written once."""

    def __init__(self) -> None:
        self._scratch = Scratch(in_memory=False)
        self._columns: dict[tuple[pa.DataType, int, str | None], Pieces] = {}

    def add(self, table: pa.Table, hashes: dict[str, str]) -> SpilledRows:
        """Put a table aside. `hashes` has those of its columns that are not empty."""
        pieces = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            key = column.type, len(column), hashes.get(name)
            if key not in self._columns:
                starts = range(0, len(column), ROWS_PER_BATCH)
                batches = [column.slice(start, ROWS_PER_BATCH) for start in starts]
                self._columns[key] = thread_map(self._write, batches, column.nbytes)
            pieces[name] = self._columns[key]
        return SpilledRows(self._scratch, table.schema, table.num_rows, pieces)

    def _write(self, values: pa.ChunkedArray) -> tuple[int, int]:
        batch = pa.record_batch({"values": values.combine_chunks()})
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema, options=_WRITING) as stream:
            stream.write_batch(batch)
        data = sink.getvalue().to_pybytes()
        return self._scratch.put(data), len(data)
