"""Make the synthetic map and outbreak of the example `districts`. Nothing in them is real.

    python scripts/bundle_synthetic_outbreak.py

The outbreak is a chance process between districts, day by day, and so is not the example's own
model. It starts in one district, and is brought under control from the eighth week on.
"""

import csv
import datetime
import json
from pathlib import Path

import numpy as np
import shapely

DATA = Path(__file__).parent.parent / "spatial" / "data"
NAMES = "Alder Birch Cedar Elm Fir Hazel Juniper Larch Maple Oak Rowan Willow".split()  # noqa: SIM905
START, WEEKS = datetime.date(2031, 1, 6), 20
LATENT, INFECTIOUS, REPORTED, OVERDISPERSION, TIME_AWAY = 4.0, 5.0, 0.3, 0.05, 0.04
KM_A_DEGREE, CENTRE = 111.0, np.array([-30.0, 0.0])


def island(random: np.random.Generator) -> list[shapely.Polygon]:
    """Return districts in degrees, in the open Atlantic."""
    angles = np.linspace(0, 2 * np.pi, 36, endpoint=False)
    radii = 1 + 0.16 * np.sin(3 * angles + 1) + 0.08 * np.sin(5 * angles)
    coast = shapely.Polygon(
        np.column_stack([np.cos(angles), 0.7 * np.sin(angles)]) * radii[:, None]
    )
    centres = random.uniform(-0.5, 0.5, (len(NAMES), 2))
    for _ in range(3):
        cells = shapely.voronoi_polygons(
            shapely.multipoints(centres), extend_to=coast, ordered=True
        )
        districts = shapely.intersection(shapely.get_parts(cells), coast)
        centres = shapely.get_coordinates(shapely.centroid(districts))
    return list(shapely.transform(districts, lambda points: np.round(points + CENTRE, 4)))


def weekly_onsets(
    centres: np.ndarray, people: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    distances = np.linalg.norm(centres[:, None] - centres, axis=2) * KM_A_DEGREE
    pull = people / (distances + np.diag(np.full(len(people), np.inf))) ** 2
    mixing = (1 - TIME_AWAY) * np.eye(len(people)) + TIME_AWAY * pull / pull.sum(axis=1)[:, None]
    exposed, ill = np.zeros((2, len(people)), dtype=int)
    exposed[0] = ill[0] = 30
    healthy, onsets = people - exposed - ill, np.zeros((WEEKS, len(people)), dtype=int)
    for week in range(WEEKS):
        common = np.interp(week, [0, 7, 11, WEEKS], [1.9, 1.7, 0.9, 0.85])
        reproduction = common * random.lognormal(0, 0.15, len(people))
        for _ in range(7):
            force = reproduction / INFECTIOUS * (mixing @ (ill / people))
            infected = random.binomial(healthy, -np.expm1(-force))
            onset = random.binomial(exposed, 1 / LATENT)
            ill += onset - random.binomial(ill, 1 / INFECTIOUS)
            healthy, exposed = healthy - infected, exposed + infected - onset
            onsets[week] += onset
    return onsets


def main() -> None:
    random = np.random.default_rng(2031)
    districts = island(random)
    people = np.round(random.lognormal(12.2, 0.7, len(NAMES)), -3).astype(int)
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "population": int(size)},
            "geometry": shapely.geometry.mapping(shape),
        }
        for name, size, shape in zip(NAMES, people, districts, strict=True)
    ]
    layer = {"type": "FeatureCollection", "name": "synthetic districts", "features": features}
    (DATA / "synthetic-districts.geojson").write_text(json.dumps(layer) + "\n")
    onsets = weekly_onsets(shapely.get_coordinates(shapely.centroid(districts)), people, random)
    counts = random.poisson(random.gamma(1 / OVERDISPERSION, OVERDISPERSION * REPORTED * onsets))
    with (DATA / "synthetic-cases.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["place", "date", "count"])
        for column, name in enumerate(NAMES):
            for week in range(WEEKS):
                writer.writerow(
                    [name, START + datetime.timedelta(weeks=week), counts[week, column]]
                )


if __name__ == "__main__":
    main()
