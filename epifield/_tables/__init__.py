"""Tables and matrices as people save them: CSV in any dialect, and xlsx."""

from epifield._tables.matrix import Matrix, read_matrix
from epifield._tables.table import Table, read_table

__all__ = ["Matrix", "Table", "read_matrix", "read_table"]
