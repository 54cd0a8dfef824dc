"""Write the synthetic survey of the example `serology`, from the catalytic model's closed form."""

from pathlib import Path

import numpy as np

FORCE, TESTED, OLDEST, SEED = 0.12, 60, 30, 1
FILE = Path(__file__).parents[1] / "structured" / "data" / "synthetic-serology.csv"

if __name__ == "__main__":
    ages = np.arange(OLDEST) + 0.5
    positive = np.random.default_rng(SEED).binomial(TESTED, -np.expm1(-FORCE * ages))
    rows = [f"{age:g},{count},{TESTED}\n" for age, count in zip(ages, positive, strict=True)]
    FILE.write_text("age,positive,tested\n" + "".join(rows), encoding="utf-8")
