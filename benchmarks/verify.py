"""`python -m benchmarks.verify`: recompute the tables of docs/verification.md."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "verification.md"
MARK = "<!-- `make verify` writes all that follows. -->"
SECTIONS = {
    "spatial": "The road model and the solver",
    "fronts": "Fronts and spatial R₀",
    "structured": "Structured models",
}


def table(part: str) -> str:
    rows = [("Case", "Quantity", "Reference", "Measured"), ("---",) * 4]
    rows += import_module(f"benchmarks.verify_{part}").rows()
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    text = PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n"
    for part, title in SECTIONS.items():
        print(f"{title} ...", flush=True)
        command = [sys.executable, "-m", "benchmarks.verify", part]
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8")
        text += f"\n## {title}\n\n{done.stdout}"
    PAGE.write_text(text, encoding="utf-8")
    print(f"Wrote {PAGE}")


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if len(sys.argv) > 1:
        print(table(sys.argv[1]))
    else:
        main()
