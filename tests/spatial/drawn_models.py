"""Models drawn at random on a line, and their solution by SciPy's method of lines.

Nothing here uses epifield: formulas are read by Python, and the draw says where its pulses lie.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "abs", "mod", "pi")}
LENGTH, FRAMES = 10.0, 10

INFECTION = ("S", "I", "b * S * I / N")
FAMILIES = {
    "SIR": [INFECTION, ("I", "R", "g * I")],
    "SIS": [INFECTION, ("I", "S", "g * I")],
    "SIRS": [INFECTION, ("I", "R", "g * I"), ("R", "S", "w * R")],
    "SEIS": [("S", "E", "b * S * I / N"), ("E", "I", "o * E"), ("I", "S", "g * I")],
    "births": [
        (None, "S", "w"),
        ("S", None, "w * S"),
        ("S", "I", "b * S * I"),
        ("I", None, "g * I"),
    ],
    "vaccine": [INFECTION, ("I", "S", "g * I"), ("S", "R", "v * S"), ("R", "S", "w * R")],
    "logistic": [(None, "I", "b * I"), ("I", None, "g * I + I^2")],
    "linear": [(None, "I", "b * I"), ("I", None, "g * I")],
    "bistable": [("S", "I", "4 * b * S * I^2"), ("I", "S", "g * S * I")],
    "Turing": [
        (None, "S", "1"),
        ("S", None, "S"),
        ("S", "I", "35 * S * I^2"),
        ("I", None, "2.8 * I"),
    ],
}
LINEARISED = ("SIR", "SIS", "SIRS", "SEIS", "linear")


def compiled(formula):
    code = compile(str(formula).replace("^", "**"), "formula", "eval")
    return lambda **values: eval(code, FUNCTIONS, values)


@dataclass
class Model:
    """`edges` are times at which a rate jumps, or a smooth pulse begins, peaks or ends."""

    family: str
    nodes: int
    end: float
    parameters: dict
    diffusion: dict
    initial: dict
    boundary: tuple | None = None  # "value" or "inflow", and its formula, for I on the left
    edges: list = field(default_factory=list)
    period: float | None = None

    @cached_property
    def x(self):
        return np.linspace(0, LENGTH, self.nodes)

    @cached_property
    def mass(self):
        return np.convolve(np.diff(self.x), [0.5, 0.5])

    @cached_property
    def compartments(self):
        named = {name for flow in FAMILIES[self.family] for name in flow[:2]}
        return [name for name in "SEIR" if name in named]

    @cached_property
    def infected(self):
        return [name for name in "EI" if name in self.compartments]

    def scenario(self):
        flows = [
            {key: item for key, item in zip(("from", "to", "rate"), flow, strict=True) if item}
            | {"infection": flow[0] in ("S", None) and flow[1] in self.infected}
            for flow in FAMILIES[self.family]
        ]
        return {
            "model": {"compartments": self.compartments, "infected": self.infected, "flows": flows},
            "parameters": {
                name: value
                for name, value in self.parameters.items()
                if any(name in flow["rate"] for flow in flows)
            },
            "diffusion": self.diffusion,
            "initial": self.initial,
            "boundaries": {"left": {"I": dict([self.boundary])}} if self.boundary else {},
            "mesh": {"shape": "interval", "bounds": [0, LENGTH], "size": LENGTH / (self.nodes - 1)},
            "time": {"end": self.end, "every": self.end / FRAMES},
            "output": {"figures": False},
        }

    def second_difference(self):
        matrix = np.eye(self.nodes, k=1) + np.eye(self.nodes, k=-1) - 2 * np.eye(self.nodes)
        matrix[0, 1] = matrix[-1, -2] = 2
        return matrix / self.x[1] ** 2

    def pieces(self, stops):
        inner = (time for time in self.edges if stops[0] < time < stops[-1])
        return itertools.pairwise(sorted({round(time, 10) for time in (*stops, *inner)}))

    def solve(self):
        """Return each compartment and the cases at the frames: (frames, rows, nodes)."""
        names, x, second = self.compartments, self.x, self.second_difference()
        parameters = {name: compiled(formula) for name, formula in self.parameters.items()}
        flows = [(source, target, compiled(rate)) for source, target, rate in FAMILIES[self.family]]
        kind, at_border = (
            (self.boundary[0], compiled(self.boundary[1])) if self.boundary else ("", 0)
        )
        row = {name: k for k, name in enumerate(names)}

        def unpacked(t, flat):
            u = flat.reshape(self.nodes, -1).T.copy()
            if kind == "value":
                u[row["I"], 0] = at_border(t=t)
            return u

        def change(t, flat, first, last):
            t = min(max(t, first + 1e-9), last - 1e-9)
            u = unpacked(t, flat)
            values = dict(zip(names, u, strict=False), N=u[:-1].sum(axis=0) + 1e-150)
            values |= {name: formula(x=x, t=t) for name, formula in parameters.items()}
            rates = np.zeros_like(u)
            for name, diffusion in self.diffusion.items():
                rates[row[name]] = diffusion * second @ u[row[name]]
            for source, target, rate in flows:
                flow = rate(**values)
                if source:
                    rates[row[source]] -= flow
                if target:
                    rates[row[target]] += flow
                if source in ("S", None) and target in self.infected:
                    rates[-1] += flow
            if kind:
                inflow = at_border(t=t) / self.mass[0]
                rates[row["I"], 0] = 0 if kind == "value" else rates[row["I"], 0] + inflow
            return rates.T.ravel()

        start = [compiled(self.initial.get(name, 0))(x=x) + 0 * x for name in [*names, "cases"]]
        flat, band = np.array(start).T.ravel(), len(start)
        frames = [round(time, 10) for time in np.linspace(0, self.end, FRAMES + 1)]
        found = [unpacked(0, flat)]
        for piece in self.pieces(frames):
            options = {"rtol": 1e-9, "atol": 1e-26, "lband": band, "uband": band}
            solution = solve_ivp(
                change, piece, flat, "LSODA", args=piece, first_step=1e-10, **options
            )
            assert solution.success, solution.message
            flat = solution.y[:, -1]
            if piece[1] in frames:
                found.append(unpacked(piece[1], flat))
        return np.array(found)

    def threshold(self):
        """Return R₀ and the growth rate, by the exact flow over short steps of one period."""
        second, one = self.second_difference(), np.eye(self.nodes)
        free = np.arange(len(self.infected) * self.nodes)
        if self.boundary and self.boundary[0] == "value":
            free = np.delete(free, free[-self.nodes])
        given = {name: compiled(formula) for name, formula in self.parameters.items()}

        def matrices(t):
            b, g, o = (np.diag(given[name](x=self.x, t=t) + 0 * self.x) for name in "bgo")
            new, other = b, self.diffusion["I"] * second - g
            if "E" in self.infected:
                new = np.block([[0 * one, b], [0 * one, 0 * one]])
                other = np.block([[self.diffusion.get("E", 0) * second - o, 0 * one], [o, other]])
            return new[np.ix_(free, free)], other[np.ix_(free, free)]

        if self.period is None:
            new, other = matrices(0)
            generation = np.linalg.eigvals(-new @ np.linalg.inv(other))
            return abs(generation).max(), np.linalg.eigvals(new + other).real.max()
        steps = []
        for first, last in self.pieces(np.linspace(0, self.period, 17)):
            for start, stop in itertools.pairwise(np.linspace(first, last, 4)):
                gauss = start + (stop - start) * (0.5 + np.array([-1, 1]) / 12**0.5)
                steps.append((stop - start, *np.array([matrices(t) for t in gauss])))

        def growth(weight):
            """The fourth-order Magnus method without commutators."""
            flow, large, small = np.eye(len(free)), 0.25 + 3**0.5 / 6, 0.25 - 3**0.5 / 6
            for length, *both in steps:
                early, late = (length * (weight * new + other) for new, other in both)
                flow = (
                    expm(small * early + large * late) @ expm(large * early + small * late) @ flow
                )
            return np.log(abs(np.linalg.eigvals(flow)).max()) / self.period

        least, most = 0.0, 1.0
        while growth(most) < 0:
            least, most = most, 2 * most
        return 1 / brentq(growth, least, most, rtol=1e-7), growth(1)


def spread(random, least, most):
    return float(f"{np.exp(random.uniform(np.log(least), np.log(most))):.3g}")


def draw_pulse(random, model, repeats):
    """Return a formula in x and t whose integral over a pulse is about 1, and note its edges."""
    span = model.period if repeats else model.end
    width = spread(random, 1e-4 * span, 0.04 * span)
    first, shift = round(random.uniform(0.15, 0.4) * span, 5), round(0.037 * span, 5)
    date = random.choice(
        [f"{first}", f"({first} + {7 * shift} * (x > 4.9))", f"({first} + {shift} * x)"]
    )
    since = f"({f'mod(t, {span})' if repeats else 't'} - {date})"
    shape, offsets = [
        (f"({since} >= 0) * ({since} < {width})", (0, 1)),
        (f"(abs({since}) < {width / 2})", (-0.5, 0.5)),
        (f"0.56 * exp(-({since} / {width})^2)", (-6, -3, -1.5, 0, 1.5, 3, 6)),
        (
            f"0.5 * (tanh(4 * {since} / {width}) - tanh(4 * {since} / {width} - 4))",
            (-3, -1, 0, 1, 2, 4),
        ),
    ][random.integers(4)]
    dates = np.unique(compiled(date)(x=model.x))
    cycles = np.arange(0, model.end, span)
    model.edges += (
        np.add.outer(cycles, np.add.outer(dates, width * np.array(offsets))).ravel().tolist()
    )
    model.edges += cycles.tolist()
    return f"{shape} / {width}"


def draw(seed, for_analysis=False):
    random = np.random.default_rng(seed)
    family = str(random.choice(LINEARISED if for_analysis else list(FAMILIES)))
    care = spread(random, 0.1, 3)
    contact = round(
        care * (random.uniform(0.9, 1.2) if family == "linear" else spread(random, 0.7, 5)), 4
    )
    parameters = {
        "b": contact,
        "g": care,
        "o": spread(random, 0.2, 30),
        "w": spread(random, 0.005, 0.5),
        "v": 0.01,
    }
    end = spread(random, 2 / care, (60 if family == "linear" else 200) / care)
    nodes = int(random.choice([6, 9] if for_analysis else [6, 9, 16]))
    size = spread(random, 1e-6, 0.3)
    initial = {
        "S": 1,
        "I": random.choice([f"{size} * exp(-(x - 3)^2)", f"{size} * (x < 2.2)", f"{size}"]).item(),
    }
    model = Model(family, nodes, end, parameters, {}, initial)
    model.diffusion = {
        name: spread(random, 1e-3, 30)
        for name in model.compartments
        if name == "I" or random.random() < 0.5
    }
    if family == "Turing":
        model.end, scale = spread(random, 3, 14), spread(random, 0.5, 1.5)
        model.diffusion = {"S": 6 * scale, "I": scale}
        infected = (35 + np.sqrt(35**2 - 4 * 35 * 2.8**2)) / (2 * 35 * 2.8)
        pattern = f"{spread(random, 1e-6, 1e-2)} * cos(3 * pi * x / {LENGTH})"
        model.initial = {"S": 2.8 / (35 * infected), "I": f"{infected} * (1 + {pattern})"}
        return model
    if family == "bistable":
        model.initial = {"S": "1 * (x > 4.1)", "I": "1 * (x <= 4.1)"}
    model.initial = {name: model.initial[name] for name in "SI" if name in model.compartments}
    if random.random() < 0.4:
        parameters["b"] = f"{contact} * (1 + {0.1 if family == 'linear' else 0.7} * cos(x))"
    if random.random() < 0.4:
        value = random.choice(
            ["0", f"{size}", f"{size} * (1 + sin({care} * t))"][: 3 - for_analysis]
        )
        model.boundary = (str(random.choice(["value", "value", "inflow"])), str(value))
    timing = random.choice(["constant", "seasons", "pulse", "pulses"])
    if timing in ("seasons", "pulses") or (for_analysis and timing == "pulse"):
        model.period = float(f"{min(model.end, 20 / care) / random.integers(1, 6):.2g}")
        model.end = min(model.end, (30 if timing == "seasons" else 2.5) * model.period)
    if timing == "seasons":
        phase = random.choice(["", " - x / 4"])
        swing = f"{random.uniform(0.1, 1):.2f} * cos(2 * pi * t / {model.period}{phase})"
        parameters["b"] = f"({parameters['b']}) * (1 + {swing})"
    elif timing != "constant":
        name = "v" if family == "vaccine" else str(random.choice(["b", "g"]))
        pulse = draw_pulse(random, model, model.period is not None)
        parameters[name] = f"{parameters[name]} + {spread(random, 0.2, 3)} * {pulse}"
    return model
