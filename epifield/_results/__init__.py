"""The results folder, the same for every model."""

from epifield._results.fields import FieldWriter
from epifield._results.folder import ResultsFolder
from epifield._results.reader import Results, load_results
from epifield._results.records import write_summary, write_table

__all__ = [
    "FieldWriter",
    "Results",
    "ResultsFolder",
    "load_results",
    "write_summary",
    "write_table",
]
