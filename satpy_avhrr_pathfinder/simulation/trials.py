"""Random sunlight and random real changes of the instrument, for Monte Carlo trials."""

from dataclasses import replace

import numpy as np

from .instrument import CHANGE_SHAPES, EVENT_SHAPES, REAL_EVENTS, Change, Simulation

#: These ranges hold the real events of NOAA-16 and -17, and reach well to both sides of them.
_WIDTH_MINUTES = (0.5, 4.0)
_RANGES = {
    "lag_k": (0.2, 1.0),
    "stray_light_k": (0.2, 1.5),
    "cooling_minutes": (5.0, 14.0),
    "lag_minutes": (1.0, 2.5),
    "noise": (0.25, 0.7),
}
#: Near the terminator, light stays on the ICT for a third of an orbit. These widths do that for each shape.
_LONG_WIDTHS_MINUTES = {"box": 13.5, "gaussian": 7.0, "triangle": 7.0}
#: The time scale of each shape of change, in minutes. A swing has the orbit's period.
_CHANGE_MINUTES = {"step": (1, 1), "ramp": (2, 120), "settling": (5, 60), "swing": (101.6, 101.6), "bump": (3, 20)}


def with_random_event(settings: Simulation, seed: int) -> Simulation:
    """Return the settings with this seed, another noise, and an event in the file or within a minute of it."""
    random = np.random.default_rng([seed, settings.lines])
    drawn: dict = {name: random.uniform(*limits) for name, limits in _RANGES.items()}
    return replace(
        settings,
        seed=seed,
        event_minute=random.uniform(-1, _minutes(settings) + 1),
        event_shape=str(random.choice([*EVENT_SHAPES, *REAL_EVENTS])),
        event_width_minutes=float(np.exp(random.uniform(*np.log(_WIDTH_MINUTES)))),
        **drawn,
    )


def with_random_instrument(settings: Simulation, seed: int) -> Simulation:
    """Return the settings with up to two real changes, and with no sunlight, an event, or long-lasting light."""
    random = np.random.default_rng([seed, settings.lines, 1])
    changes = tuple(random_change(random, _minutes(settings)) for _ in range(random.choice([0, 1, 1, 1, 2])))
    settings = replace(with_random_event(settings, seed), changes=changes)
    sunlight = random.choice(["none", "event", "long"], p=[0.45, 0.4, 0.15])
    if sunlight == "long":
        shape = str(random.choice(list(_LONG_WIDTHS_MINUTES)))
        width_minutes = _LONG_WIDTHS_MINUTES[shape]
        return replace(settings, event_shape=shape, event_width_minutes=width_minutes, lag_k=settings.lag_k / 2)
    return settings if sunlight == "event" else replace(settings, event_minute=None)


def random_change(random: np.random.Generator, duration_minutes: float) -> Change:
    """Return a change of the gain by up to 6 %, alike in all channels or not. Space and the ICT may move too."""
    shape = str(random.choice(list(CHANGE_SHAPES)))
    by_channel = np.ones(3) if random.random() < 0.5 else random.uniform(-0.3, 1.2, 3)
    of_3b, of_4, of_5 = random.choice([-1, 1]) * random.uniform(0.005, 0.05) * by_channel
    from_the_start = shape == "settling" and random.random() < 0.5
    return Change(
        shape,
        minute=0.0 if from_the_start else random.uniform(0, duration_minutes),
        minutes=float(np.exp(random.uniform(*np.log(_CHANGE_MINUTES[shape])))),
        gain=(of_3b, of_4, of_5),
        space_counts=random.uniform(-3, 3) * (shape != "bump" and random.random() < 0.3),
        ict_k=random.uniform(-3, 3) * (shape in ("settling", "swing") and random.random() < 0.3),
    )


def _minutes(settings: Simulation) -> float:
    return settings.lines / (120 if settings.kind == "GAC" else 360)
