"""Random simulated grinders, with known answers, over the whole range that the fit must cover.

The work is cut angle by angle against a spring, so nothing here uses the power signal model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy.signal import lfilter

Array = npt.NDArray[np.float64]

ANGLES = 32
STAGES = {
    2: ["roughing", "spark_out"],
    3: ["roughing", "finishing", "spark_out"],
    4: ["roughing", "semi_finishing", "finishing", "spark_out"],
    5: ["roughing", "semi_finishing", "finishing", "finishing", "spark_out"],
    6: ["roughing", "semi_finishing", "semi_finishing", "finishing", "finishing", "spark_out"],
}


@dataclass
class Machine:
    """A recording of a few parts, its recipe, and each part's truth."""

    trace: pd.DataFrame
    recipe: dict[str, Any]
    truths: list[dict[str, float]]
    traits: dict[str, float]


class Dice:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def even(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def log(self, low: float, high: float) -> float:
        return float(np.exp(self.even(np.log(low), np.log(high))))

    def maybe(self, chance: float, value: float) -> float:
        return value if self.random.random() < chance else 0.0


def draw_traits(dice: Dice) -> dict[str, float]:
    """Powers are shares of `peak_kw`. A fault that is absent is 0."""
    tau = dice.log(0.1, 5)
    return {
        "tau_s": tau,
        "revolution_s": min(1.0, tau / dice.log(2.5, 12)),
        "stages": float(dice.random.integers(2, 7)),
        "rate_hz": dice.log(10, 10_000),
        "peak_kw": dice.log(0.1, 100),
        "idle": dice.log(0.3, 4),
        "drag": dice.maybe(0.85, dice.log(0.03, 1.2)),
        "ring_hz": dice.maybe(0.35, dice.even(2, 6)),
        "white": dice.log(0.003, 0.03),
        "slow": dice.maybe(0.5, dice.log(0.002, 0.025)),
        "slow_s": dice.log(0.02, 0.5),
        "ripple": dice.maybe(0.4, dice.even(0, 0.02)),
        "spikes_per_s": dice.maybe(0.35, dice.log(0.1, 1)),
        "step": dice.maybe(0.35, dice.log(0.003, 0.04)),
        "dropouts_per_s": dice.maybe(0.3, 0.1),
        "drift_per_min": dice.maybe(0.5, dice.even(-0.005, 0.005)),
        "lag_s": dice.maybe(0.7, min(dice.log(0.005, 0.08), tau / 4)),
        "cnc_late_s": dice.maybe(0.6, dice.even(0, 0.1)),
        "cnc_period_s": dice.maybe(0.5, dice.log(0.01, 0.1)),
        "gauge": dice.maybe(0.4, dice.even(0.05, 0.2)),
        "knob": dice.maybe(0.2, dice.even(0.7, 1.2)),
        "runout_turns": dice.even(0, 1.5),
    }


def cut(slide: Array, surface: Array, keep: float) -> Array:
    """The depth cut at each angle of each revolution. The spring takes `keep` of the overlap."""
    depths = np.empty_like(slide)
    for turn, position in enumerate(slide):
        depths[turn] = (1 - keep) * np.maximum(position - surface, 0)
        surface = surface + depths[turn]
    return depths.ravel()


def low_pass(values: Array, dt_s: float, time_constant_s: float) -> Array:
    keep = np.exp(-dt_s / time_constant_s) if time_constant_s else 0.0
    return np.asarray(lfilter([1 - keep], [1, -keep], values))


def sense(dice: Dice, traits: dict[str, float], time: Array, clean: Array) -> Array:
    """What the power cell and its converter make of the true power."""
    dt, count = time[1] - time[0], len(time)
    power = low_pass(clean, dt, traits["lag_s"]) + traits["idle"]
    power += traits["drift_per_min"] * time / 60 + traits["white"] * dice.random.normal(size=count)
    keep = np.exp(-dt / traits["slow_s"])
    shocks = dice.random.normal(size=count) * np.sqrt(1 - keep**2)
    shocks[0] = dice.random.normal()
    power += traits["slow"] * lfilter([1], [1, -keep], shocks)
    power += traits["ripple"] * np.sin(2 * np.pi * dice.even(49.9, 50.1) * time)
    spikes = dice.random.random(count) < traits["spikes_per_s"] * min(dt, 0.02)
    power += spikes * dice.random.uniform(-1.5, 1.5, count)
    if traits["step"]:
        power = np.round(power / traits["step"]) * traits["step"]
    return np.asarray(power * traits["peak_kw"])


def machine(seed: int, parts: int = 3) -> Machine:
    dice = Dice(seed)
    traits = draw_traits(dice)
    names, turn_s = STAGES[int(traits["stages"])], traits["revolution_s"]
    falls = [dice.even(0.25, 0.65) for _ in names[2:]]
    feeds = np.append(dice.log(0.005, 0.2) * np.cumprod([1, *falls]), 0)
    air_s = dice.even(0.6, 2) + 2 * turn_s
    lengths = traits["tau_s"] * np.array(
        [dice.log(2.5, 25), *(dice.log(0.8, 5) for _ in names[1:])]
    )
    lengths = np.maximum(lengths, 0.35)
    lengths[0] += air_s
    # Only one machine in five keeps a long file, so that a sweep is quick.
    most_samples = 50_000 if seed % 5 == 0 else 5_000
    traits["rate_hz"] = max(10, min(traits["rate_hz"], most_samples / lengths.sum()))

    rests = [dice.even(2, 4) for _ in range(parts + 1)]
    time = np.arange(0, sum(rests) + parts * lengths.sum() * 1.2, 1 / traits["rate_hz"])
    clean = np.zeros_like(time)
    changes = [(-1e9, "idle", 0.0)]
    truths, start = [], rests[0]
    for rest in rests[1:]:
        tau = traits["tau_s"] * dice.even(0.85, 1.15)
        run = lengths * (1 + traits["gauge"] * dice.random.uniform(-1, 1, len(names)))
        edges = np.append(0, np.cumsum(run))
        steps = list(zip(edges[:-1], names, feeds, strict=True))
        if traits["knob"]:
            turned = air_s + (run[0] - air_s) * dice.even(0.3, 0.7)
            steps.insert(1, (turned, "roughing", feeds[0] * traits["knob"]))
        knots = np.array([step[0] for step in steps] + [edges[-1]])
        travel = np.append(0, np.cumsum(np.diff(knots) * [step[2] for step in steps]))

        fine = np.arange(np.ceil(edges[-1] / turn_s + 1) * ANGLES) * turn_s / ANGLES
        touch_s = air_s * dice.even(0.9, 1.1)
        lobes = np.cos(2 * np.pi * np.arange(ANGLES) / ANGLES + dice.even(0, 7))
        surface = feeds[0] * (touch_s - traits["runout_turns"] * turn_s * lobes)
        slide = np.interp(fine, knots, travel).reshape(-1, ANGLES)
        depth = cut(slide, surface, np.exp(-turn_s / tau))
        since = time - start
        inside = (since >= 0) & (since < edges[-1])
        since = since[inside]
        if traits["ring_hz"]:
            arrived = 1 - np.exp(-since / 0.12) * np.cos(2 * np.pi * traits["ring_hz"] * since)
        else:
            arrived = np.minimum(since / touch_s, 1) ** 3
        clean[inside] = np.interp(since, fine, depth) / turn_s / feeds[0] + traits["drag"] * arrived

        changes += [(start + at, name, feed) for at, name, feed in steps]
        changes.append((start + edges[-1], "idle", 0.0))
        truths.append(
            {
                "start_s": start,
                "tau_s": tau,
                "ks_kw_s_per_mm": traits["peak_kw"] / feeds[0],
                "first_touch_s": touch_s - traits["runout_turns"] * turn_s,
                "mean_touch_s": touch_s,
            }
        )
        start += edges[-1] + rest

    seen = time - traits["cnc_late_s"]
    if traits["cnc_period_s"]:
        seen = np.floor(seen / traits["cnc_period_s"]) * traits["cnc_period_s"]
    which = np.searchsorted([change[0] for change in changes], seen, side="right") - 1
    trace = pd.DataFrame(
        {
            "time_s": time,
            "power_kw": sense(dice, traits, time, clean),
            "stage": np.array([change[1] for change in changes])[which],
            "feed_mm_s": np.array([change[2] for change in changes])[which],
        }
    )
    kept = time < start
    for at in dice.random.uniform(1, start, dice.random.poisson(traits["dropouts_per_s"] * start)):
        kept &= (time < at) | (time > at + dice.even(0.03, 0.2))
    stages = [
        {"stage": name, "feed_mm_s": feed, "stock_mm": feed * length}
        for name, feed, length in zip(names[:-1], feeds.tolist(), lengths.tolist(), strict=False)
    ]
    stages.append({"stage": "spark_out", "dwell_s": float(lengths[-1])})
    return Machine(trace[kept], {"work_rpm": 60 / turn_s, "stages": stages}, truths, traits)
