"""Seeded random problems of every kind that the solvers take, for campaign.py."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from media import NICKEL
from scipy import ndimage
from scipy.spatial.transform import Rotation

import holod_jl as hl

# A length, a coefficient and a density: plain, seismic, ultrasonic, thermal and Darcy.
UNITS = [
    (1, 1, 1),
    (1, 1, 1),
    (3000, 1e-3, 2.5e-10),
    (1e-3, 2e11, 7800),
    (1e-4, 0.5, 4e6),
    (500, 1e-13, 1e-9),
]
SIDES = {1: [53, 101, 256, 499, 997], 2: [13, 23, 31, 32, 41, 48, 53, 64], 3: [7, 8, 11, 12, 13]}
MATERIALS = ["grains", "layers", "fibres", "cracks", "light cracks", "inclusions", "pores"]
MATERIALS += ["voids", "smooth", "halves", "diagonal tensor", "full tensor"]
FACES = {
    "wave": ["dirichlet", "neumann", "absorbing", "absorbing", "robin"],
    "heat": ["dirichlet", "neumann", "robin"],
    "steady": ["dirichlet", "neumann", "robin"],
}
MOST_CELLS_WITH_INITIAL_DATA = 550  # of a solid, whose true solution would else take a minute


class Draws:
    """Random choices on a grid of cells."""

    def __init__(self, seed, dimensions):
        self.rng = np.random.default_rng([seed, 1])
        self.ndim = self.pick([1, 2, 3], dimensions)
        self.cells = tuple(self.pick(SIDES[self.ndim]) for _ in range(self.ndim))

    def pick(self, options, odds=None):
        return options[self.rng.choice(len(options), p=odds)]

    def grains(self, contrast):
        width = self.pick([1, 2, 4])
        values = contrast ** -self.rng.random([-(-n // width) for n in self.cells])
        return values[np.ix_(*(np.arange(n) // width for n in self.cells))]

    def segments(self):
        if self.ndim == 1:
            return self.rng.random(self.cells) < 3 / self.cells[0]
        centres = np.stack(np.indices(self.cells), axis=-1) + 0.5
        inside = np.zeros(self.cells, bool)
        for _ in range(self.rng.integers(1, 7)):
            offsets = centres - self.rng.random(self.ndim) * self.cells
            along = self.pick([self.rng.normal(size=self.ndim), self.pick(np.eye(self.ndim))])
            along = along / np.linalg.norm(along)
            reach = self.rng.uniform(0.1, 0.5) * max(self.cells)
            nearest = np.clip(offsets @ along, -reach, reach)[..., None] * along
            inside |= np.linalg.norm(offsets - nearest, axis=-1) < self.pick([0.8, 1.2])
        return inside

    def blobs(self):
        noise = ndimage.gaussian_filter(self.rng.normal(size=self.cells), self.pick([1.5, 3]))
        return noise > np.quantile(noise, self.pick([0.75, 0.9, 0.97]))

    def material(self, kind, contrast):
        """A and m in plain units, and the cells of its features."""
        ones = np.ones(self.cells)
        nowhere = ones < 0
        if kind in ("fibres", "cracks", "light cracks"):
            marked = self.segments()
            factor = np.where(marked, contrast if kind == "fibres" else 1 / contrast, 1)
            return self.grains(2) * factor, factor if kind == "light cracks" else ones, marked
        if kind in ("inclusions", "pores", "voids"):
            marked = self.blobs()
            factor = {"inclusions": contrast, "pores": 1 / contrast, "voids": 1}[kind]
            return self.grains(3) * np.where(marked, factor, 1), ones, marked
        if kind == "halves":
            marked = np.indices(self.cells)[-1] < self.cells[-1] * self.rng.uniform(0.2, 0.8)
            density = np.where(marked, self.pick([1, 10]) / contrast, 1)
            return self.grains(2) * np.where(marked, 1 / contrast, 1), density, marked
        if kind == "layers":
            layer = self.pick(np.indices(self.cells)) // self.pick([1, 3, 7])
            return contrast ** -self.rng.random(max(self.cells))[layer], ones, nowhere
        if kind == "smooth":
            noise = ndimage.gaussian_filter(self.rng.normal(size=self.cells), min(self.cells) / 6)
            return min(contrast, 100) ** ((noise - noise.max()) / np.ptp(noise)), ones, nowhere
        if kind == "grains" or self.ndim == 1:
            return self.grains(contrast), ones, nowhere
        diagonal = self.grains(4)[..., None] / min(contrast, 1e4) ** self.pick(np.eye(self.ndim))
        if kind == "diagonal tensor":
            return diagonal, ones, nowhere
        shape = (*self.pick([self.cells, ()]), self.ndim, self.ndim)
        turns = np.linalg.qr(self.rng.normal(size=shape))[0]
        tensor = (turns * diagonal[..., None, :]) @ turns.mT
        return (tensor + tensor.mT) / 2, ones, nowhere


@dataclass
class Problem:
    """`data` are the solver's keywords. All that is random is drawn in a fixed order."""

    seed: int
    odds = 0.55, 0.22, 0.23
    dimensions = 0.2, 0.7, 0.1

    def __post_init__(self):
        self.draws = Draws(self.seed, self.dimensions)
        pick = self.draws.pick
        self.equation = pick(["wave", "heat", "steady"], self.odds)
        self.material = pick(MATERIALS)
        self.contrast = 10.0 ** pick([1, 1, 2, 2, 4, 6, 8])
        self._draw_medium()
        self._draw_data()
        self.skeleton = self.material == "voids" or pick([True, False], [0.8, 0.2])
        self.tolerance = pick([1e-1, 3e-2, 1e-2, 1e-2, 1e-2, 1e-3, 1e-4]) if self.skeleton else 0.05
        self.degree = 1 if self.draws.ndim == 3 else pick([1, 1, 2])
        self.elements = {1: 30, 2: pick([4, 8, 12]), 3: 2}[self.draws.ndim]
        self.as_shot = self.equation == "wave" and self.source and pick([True, False], [0.8, 0.2])

    def __str__(self):
        medium = f"{self.material} of contrast {self.contrast:g} on {self.draws.cells}"
        return f"seed {self.seed}: {self.equation} from {self.form}, {medium}, {self.kind}"

    @property
    def kind(self):
        return f"skeleton at {self.tolerance:g}" if self.skeleton else "multiscale"

    def _draw_medium(self):
        draws = self.draws
        pick = draws.pick
        length, stiffness, mass = pick(UNITS)
        aspects = [1, *(pick([1, 1, 1, 1, 2, 0.5, 4, 0.1]) for _ in draws.cells[1:])]
        size = np.multiply(draws.cells, aspects)
        grid = hl.Grid(draws.cells, length * size / size.max(), length * pick([0, 0, -0.37, 150]))
        coefficient, density, self.marked = draws.material(self.material, self.contrast)
        density = mass * density * draws.grains(pick([1, 1, 5, 1e4]))
        coefficient = stiffness * coefficient
        scalar = hl.Medium(grid, coefficient).velocity ** 2
        typical = np.median(scalar) if self.marked.any() else np.exp(np.log(scalar).mean())
        self.speed = math.sqrt(typical / density.mean())
        wavelengths = draws.rng.uniform(1, np.clip(length / max(grid.spacing) / 6, 1.5, 10))
        self.max_frequency = wavelengths * self.speed / length

        names = [axis + side for axis in "xyz"[: draws.ndim] for side in "-+"]
        options = pick([FACES[self.equation], [pick(FACES[self.equation])]], [0.6, 0.4])
        faces = {name: pick(options) for name in names}
        if self.equation == "steady" and set(faces.values()) == {"neumann"}:
            faces["x-"] = "dirichlet"
        robin = hl.Robin(typical / length * 10 ** draws.rng.uniform(-2, 3))
        rest = {"boundary": {name: robin if own == "robin" else own for name, own in faces.items()}}
        losses = (
            pick([None, None, None, "even", "rough", "sponge"]) if self.equation == "wave" else None
        )
        if losses in ("even", "rough"):
            pattern = draws.grains(1e3) * 10 if losses == "rough" else 1
            rest["attenuation"] = 2.5 * self.max_frequency * pattern / pick([1, 10, 100])
        if losses == "sponge" and "absorbing" in faces.values():
            width = max(0.2 * min(grid.size), 1.01 * max(grid.spacing))
            rest["sponge"] = width if width < min(grid.size) else None
        if self.material == "voids":
            # In 1D they would cut the body off from the faces that hold it.
            rest |= {
                "void": self.marked,
                "void_boundary": pick(["neumann", "dirichlet"][draws.ndim == 1 :]),
            }
        self.medium = hl.Medium(grid, coefficient, density=density, **rest)

    def _point(self, where, near=None):
        """In the solid: anywhere, by a face, in a corner, on a node, or by a feature or a point."""
        draws = self.draws
        grid = self.medium.grid
        cells = np.array(grid.cells)
        place = draws.rng.random(grid.ndim) * cells
        if where in ("face", "corner"):
            for axis in draws.rng.permutation(grid.ndim)[: 1 if where == "face" else None]:
                depth = draws.pick([0.05, 0.5, 1.3])
                place[axis] = draws.pick([depth, cells[axis] - depth])
        elif where == "node":
            place = np.clip(place.round(), 1, cells - 1)
        elif where == "feature" and self.marked.any():
            place = draws.pick(np.argwhere(self.marked)) + draws.rng.uniform(-1, 2, grid.ndim)
        elif where == "near":
            place = (near - grid.origin) / grid.spacing + draws.rng.uniform(-3, 3, grid.ndim)
        place = np.clip(place, 0.01, cells - 0.01)
        if self.medium.void is not None and self.medium.void[tuple(place.astype(int))]:
            return self._point("any")
        return grid.origin + place * grid.spacing

    def _signal(self):
        """It and the time of the run."""
        draws = self.draws
        crossing = max(self.medium.grid.size) / self.speed
        if self.equation == "heat":
            end = crossing**2 * 10 ** draws.rng.uniform(-3, 0)
            forms = [lambda t: np.tanh(3 * t / end), lambda t: np.sin(9 * t / end)]
            return draws.pick([None, *forms, lambda t: 1.0 * (t < end / 2)]), end
        peak = self.max_frequency / 2.5
        samples = np.linspace(0, 3 / peak, 301)

        def burst(t):
            return np.sin(2.5 * np.pi * peak * t) * np.exp(-(((peak * t - 2.4) / 0.6) ** 2))

        def bell(t):
            return np.exp(-((np.pi * (peak * t - 1.5)) ** 2))

        sampled = hl.SampledSignal(samples, hl.ricker(peak)(samples))
        signal = draws.pick([hl.ricker(peak), burst, bell, sampled], [0.55, 0.15, 0.15, 0.15])
        return signal, max(
            draws.rng.uniform(1, 3) * crossing, (3.8 if signal is burst else 2.4) / peak
        )

    def _draw_data(self):
        pick = self.draws.pick
        grid = self.medium.grid
        centre = self._point(pick(["any", "any", "face", "corner", "node", "feature"]))
        width = max(grid.size) * pick([0.03, 0.1, 0.3])
        self.data = {}
        signal = None
        if self.equation != "steady":
            signal, t_end = self._signal()
            places = pick([["any"] * 20] * 2 + [["face"] * 12, ["any"] * 10 + ["near"] * 5])
            self.data = {
                "t_end": t_end,
                "receivers": [self._point(where, centre) for where in places],
                "times": np.linspace(0, t_end, 241 if self.equation == "wave" else 21),
            }

        def bump(*x):
            return np.exp(-sum((a - b) ** 2 for a, b in zip(x, centre, strict=True)) / width**2)

        last = "a face" if self.equation == "steady" else "initial data"
        self.form = pick(["a point"] * 4 + ["a shape", "a corrected shape", "a face", last])
        self.source = None
        if self.form == "a point":
            self.source = hl.PointSource(centre, signal)
        elif self.form.endswith("shape"):
            self.source = hl.Source(bump, signal, correct=self.form != "a shape")
        elif self.form == "initial data":
            self.data[pick(["u0", "v0"]) if self.equation == "wave" else "u0"] = bump
        else:
            self._drive_a_face(signal)

    def _drive_a_face(self, signal):
        grid = self.medium.grid
        face = self.draws.pick(list(self.medium.boundary))
        along = ("xyz".index(face[0]) + 1) % grid.ndim
        profiles = [np.ones_like, lambda s: np.cos(5 * s), lambda s: 1.0 * (abs(s - 0.5) < 0.21)]
        profile = self.draws.pick(profiles if grid.ndim > 1 else profiles[:1])

        def shape(*x):
            return profile((x[along] - grid.origin[along]) / grid.size[along])

        kind = "dirichlet" if self.medium.boundary[face] == "dirichlet" else "neumann"
        self.data[kind] = {face: shape if self.equation == "steady" else hl.Source(shape, signal)}

    def space(self):
        if self.skeleton:
            frequency = self.max_frequency if self.equation == "wave" else None
            return hl.SkeletonSpace(self.medium, frequency, self.tolerance)
        coarse = [max(1, min(n // (2 * self.degree + 3), self.elements)) for n in self.draws.cells]
        return hl.MultiscaleSpace(self.medium, coarse, self.degree)

    def solve(self, space, **options):
        """With all defaults, unless there are `options`."""
        if self.as_shot:
            return hl.solve_shots(space, [self.source], **self.data, **options)[0]
        solver = {"wave": hl.solve_wave, "heat": hl.solve_heat, "steady": hl.solve_elliptic}
        return solver[self.equation](space, self.source, **self.data, **options)

    @cached_property
    def truth(self):
        exactly = {} if self.equation == "steady" else {"method": "exponential", "rtol": 1e-8}
        if self.equation == "heat":
            exactly["snapshots"] = self.data["t_end"] * np.array([1 / 32, 1 / 3])
        elif self.equation == "wave":
            exactly["rtol"] = self.tolerance / 1000
        if self.form == "initial data" and self.medium.damped:  # for which that takes minutes
            exactly = {"dt": self.data["t_end"] / 2400, "reduce": False}
        return self.solve(hl.FineSpace(self.medium), check=False, **exactly)

    def error(self, result):
        """Of a wave's traces in L², or of the final field in energy, or of heat's traces."""
        if self.equation == "steady":
            return energy_error(result, self.truth)
        exact = self.truth.traces
        off = np.linalg.norm(result.traces - exact)
        if self.equation == "wave":
            return off / np.linalg.norm(exact) if exact.any() else float(off > 0)
        # A receiver that the heat has not reached counts against a hundredth of the field.
        cold = 0.01 * math.sqrt(np.mean(self.truth.u.values**2) * exact.size)
        # So does a field that has died away, against a thousandth of what it was.
        earlier = max(own.u.energy_norm() for own in self.truth.snapshots)
        energy = energy_error(result.u, self.truth.u, 1e-3 * earlier)
        return max(energy, off / max(np.linalg.norm(exact), cold))


class SnapshotProblem(Problem):
    """A wave in a snapshot space."""

    odds = 1, 0, 0

    @property
    def kind(self):
        return f"snapshot at {self.tolerance:g}"

    def space(self):
        with warnings.catch_warnings():  # these grids are too small for it to pay
            warnings.filterwarnings("ignore", "this snapshot space will be only")
            return hl.SnapshotSpace(self.medium, self.max_frequency, self.tolerance)


class ElasticProblem(SnapshotProblem):
    """The same draws made into a solid: waves in a snapshot space, or the paper's space."""

    odds = 0.8, 0, 0.2
    dimensions = 0, 0.9, 0.1

    def __post_init__(self):
        super().__post_init__()
        if self.equation == "steady":  # which has no voids in the paper's space
            self.skeleton = False
            self.tolerance = 0.05
        if self.form == "initial data" and self.marked.size > MOST_CELLS_WITH_INITIAL_DATA:
            bump = self.data.pop("u0", None) or self.data.pop("v0")
            self.source = hl.Source(bump, hl.ricker(self.max_frequency / 2.5))
            self.form = "a shape"
        self._make_a_solid()
        self._make_vectors()

    @property
    def kind(self):
        return "elastic, " + (super().kind if self.skeleton else "multiscale")

    def space(self):
        return super().space() if self.skeleton else Problem.space(self)

    def _make_a_solid(self):
        """Its shear waves have the scalar speed, and each tensor becomes a crystal."""
        scalar = self.medium
        rng = self.draws.rng
        shear = scalar.density * scalar.velocity**2
        faces = dict(scalar.boundary)
        rollers = {name: rng.random() < 0.3 for name in faces}
        held = [name for name, own in faces.items() if own != "neumann"]
        for name in faces.keys() - self.data.get("neumann", {}).keys() if held else ():
            if faces[name] == "neumann" and rollers[name]:
                faces[name] = "roller"
        options = {
            "boundary": faces,
            "sponge": dict(scalar.sponge) or None,
            "attenuation": scalar.attenuation,
            "void": scalar.void if self.skeleton else None,
            "void_boundary": scalar.void_boundary,
        }
        if self.material.endswith("tensor"):
            labels = (8 * self.draws.grains(1e3) ** 0.2).astype(int)
            crystal = NICKEL * np.median(shear) / NICKEL[3, 3] * 2
            turns = Rotation.from_quat(rng.normal(size=(9, 4)))
            given = scalar.grid, labels, crystal, turns, scalar.density
            self.medium = hl.ElasticMedium.from_grains(*given, **options)
            return
        poisson = self.draws.pick([0.3, 0.42, 0.45 - 0.45 * self.draws.grains(10)])
        given = scalar.grid, 2 * shear * (1 + poisson), poisson, scalar.density
        self.medium = hl.ElasticMedium.from_moduli(*given, **options)

    def _make_vectors(self):
        grid = self.medium.grid
        moment = self.draws.rng.normal(size=(grid.ndim,) * 2)

        def vector(given):
            if isinstance(given, dict):
                return {face: vector(own) for face, own in given.items()}
            if isinstance(given, hl.Source):
                return replace(given, shape=vector(given.shape))
            if isinstance(given, hl.PointSource):
                return replace(given, amplitude=self.draws.pick([moment[0], moment + moment.T]))
            return lambda *x: tuple(own * given(*x) for own in moment[0])

        self.source = self.source and vector(self.source)
        for name in self.data.keys() & {"u0", "v0", "dirichlet", "neumann"}:
            self.data[name] = vector(self.data[name])
        if self.equation == "wave" and "neumann" in self.data and self.draws.pick([True, False]):
            ((face, driven),) = self.data.pop("neumann").items()
            along = np.delete([grid.origin, grid.size], "xyz".index(face[0]), axis=1)
            centre = along[0] + 0.4 * along[1]
            self.source = hl.Transducer(face, centre, 0.7 * along[1], driven.signal)
            self.form = "a transducer"
            self.as_shot = True


def energy_error(u, exact, least=0.0):
    """A field that is constant but for rounding has no energy to compare with."""
    if not exact.values.any():
        return u.energy_norm() / least if least else float(u.values.any())
    if np.ptp(exact.values[exact.values != 0]) < 1e-9 * abs(exact.values).max():
        return (u - exact).l2_norm() / exact.l2_norm()
    return (u - exact).energy_norm() / max(exact.energy_norm(), least)
