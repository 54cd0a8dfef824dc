"""The results folder, the same for every model."""

from epifield._results.fields import FieldWriter
from epifield._results.folder import ResultsFolder
from epifield._results.geography import Geography, read_geography
from epifield._results.memory import results_in_memory
from epifield._results.reader import Results, load_results
from epifield._results.records import write_summary, write_table

__all__ = [
    "FieldWriter",
    "Geography",
    "Results",
    "ResultsFolder",
    "load_results",
    "read_geography",
    "results_in_memory",
    "write_summary",
    "write_table",
]
