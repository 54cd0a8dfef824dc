"""Processor time of the general structured models, and of the papers' models restated as such.

Run: python -m benchmarks.structured_general
"""

import tempfile
import time

import structured

SIL = {
    "model": {
        "compartments": ["S", "I", "L"],
        "infected": ["I", "L"],
        "flows": [
            {"to": "S", "rate": "100 * exp(-a / 20)"},
            {"to": "S", "rate": "fertility * (S + 0.7 * (I + L))"},
            {"to": "I", "rate": "fertility * 0.3 * (I + L)", "infection": False},
            {"from": "S", "to": "I", "rate": "2e-6 * exp(-a / 40) * S * (I + L)"},
            {"from": "I", "to": "L", "rate": "0.15 * I"},
            {"from": "L", "to": "I", "rate": "0.1 * L"},
            {"from": "S", "rate": "mortality * S"},
            {"from": "I", "rate": "(mortality + 0.05) * I"},
            {"from": "L", "rate": "(mortality + 0.12) * L"},
        ],
    },
    "structure": {"by": "age", "max": 80},
    "parameters": {
        "fertility": "0.05 * sin(pi * (a - 15) / 30)^2 * (15 < a < 45)",
        "mortality": "0.01 + 1e-5 * a^2",
    },
    "initial": {"S": "disease-free", "I": 1000},
    "time": {"end": 300, "every": 1},
}
LOAD = "x^48 * exp(-x / 0.007)"
SCRAPIE = {
    "model": {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "flows": [
            {"to": "S", "rate": 10},
            {"from": "S", "to": "I", "rate": "0.04 * S * I", "entry": LOAD},
            {"from": "S", "rate": "0.39 * S"},
            {"from": "I", "rate": "0.39 * (2 - 1.0001 / (1 + x^2)) * I"},
        ],
    },
    "structure": {"by": "load", "min": 0.01, "max": 1e5, "growth": "1.15 * x", "open": True},
    "initial": {"S": 10, "I": 1},
    "time": {"end": 100, "every": 0.5},
}
CASES = {
    **{name: name for name in ("age-seir", "size-growth", "school-closure", "two-sexes", "sil")},
    "sil, restated": SIL,
    "scrapie": "scrapie",
    "scrapie, restated": SCRAPIE,
}


def main() -> None:
    print("| Scenario | `analyse` | Its error | `run` | Its error |\n|---|--:|--:|--:|--:|")
    for name, scenario in CASES.items():
        cells = []
        for command, key in (
            (structured.analyse, "analysis_error"),
            (structured.run, "error_estimate"),
        ):
            with tempfile.TemporaryDirectory() as folder:
                start = time.process_time()
                summary = command(scenario, folder, overrides={"output.figures": False}).summary
                cells += [f"{time.process_time() - start:.1f} s", f"{summary[key]:.0e}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
