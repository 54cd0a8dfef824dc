"""A small SIR model in three age bands, and its equations for SciPy."""

import numpy as np
from scipy.integrate import solve_ivp

import spatial

BANDS = ["0_1", "2_5", "6plus"]
SHARES, AGEING = np.array([0.2, 0.3, 0.5]), np.array([1 / 2, 1 / 4, 0])
MATRIX = np.array([[3.0, 1.0, 0.5], [2.0, 4.0, 1.0], [0.3, 0.6, 2.0]])
CARE = np.array([1.0, 1.5, 2.0])
AGES = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "transmission * met * S"},
            {"from": "I", "to": "R", "rate": "care * I"},
            {"to": "S", "rate": "birth * N"},
        ],
    },
    "groups": {"age": {"ages": [0, 2, 6], "shares": SHARES.tolist()}},
    "contacts": {"met": {"of": "I", "matrix": MATRIX.tolist(), "reciprocal": False}},
    "parameters": {"transmission": 0.8, "birth": 0.05, "care": {"groups": CARE.tolist()}},
    "initial": {"S": 9.9, "I": 0.1},
    "mesh": {"shape": "rectangle", "bounds": [[0, 30], [0, 10]], "size": 5.0},
    "time": {"unit": "years", "end": 2.0, "every": 1.0, "tolerance": 1e-7},
    "output": {"figures": False},
}
AREA = 300
START = np.outer([9.9, 0.1, 0, 0], SHARES)
"""S, I, R and the cases, by band."""


def simulation(*changes):
    return spatial.Simulation(AGES, {key: one for part in changes for key, one in part.items()})


def by_band(values, names=("S", "I", "R", "cases")):
    return np.array([[values[f"{name}_{band}"] for band in BANDS] for name in names])


def solved(start=START, span=(0, 2), transmission=0.8, sizes=None):
    def change(_, flat):
        people = flat.reshape(4, 3)[:3]
        among = people.sum(axis=0) if sizes is None else sizes
        new, ended = transmission * people[0] * (MATRIX @ (people[1] / among)), CARE * people[1]
        rates = np.array([-new, new - ended, ended, new])
        rates[:3] += np.roll(AGEING * people, 1, axis=1) - AGEING * people
        rates[0, 0] += 0.05 * people.sum()
        return rates.ravel()

    return solve_ivp(change, span, start.ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(4, 3)
