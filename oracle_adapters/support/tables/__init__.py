"""CSV files and workbooks as people and programs really save them: the one reader, and a CSV writer.

table = read_table(Path("points.csv"), required=["gain", "delay"])
table.numbers("gain")
"""

from oracle_adapters.support.tables.reader import TooManyRows, read_table, stream_table
from oracle_adapters.support.tables.table import Table
from oracle_adapters.support.tables.units import same_unit
from oracle_adapters.support.tables.writer import as_text, write_rows

__all__ = ["Table", "TooManyRows", "as_text", "read_table", "same_unit", "stream_table", "write_rows"]
