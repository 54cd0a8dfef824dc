"""How people move: one file for each kind, behind the interface of `interface.py`."""
