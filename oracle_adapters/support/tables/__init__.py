"""CSV files and workbooks as people and programs really save them: the one reader, and a CSV writer.

table = read_table(Path("points.csv"), required=["gain", "delay"])
table.numbers("gain")
"""

from oracle_adapters.support.tables.files import (
    TooManyRows,
    as_text,
    is_frame,
    read_table,
    stream_table,
    table_of_frame,
    write_extended,
    write_rows,
)
from oracle_adapters.support.tables.table import Table

__all__ = [
    "Table",
    "TooManyRows",
    "as_text",
    "is_frame",
    "read_table",
    "stream_table",
    "table_of_frame",
    "write_extended",
    "write_rows",
]
