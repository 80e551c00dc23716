"""A drought and a recovery: bands outlast a fall in rain, but bare ground stays bare when the same rain returns.

Each step of rain is held for centuries, so that the loop shows two stable states and not a lag. Each starts with a
scatter of seedlings, so that bare ground does not stay bare for want of seed. More seedlings narrow the loop.
"""

from common import Demo
from field_shrub import draw, shrubland

import fevege

demo = Demo(__file__, __doc__)
RAINS = [160, 146, 130, 90] if demo.quick else [160, 155, 152, 149, 146, 143, 140, 135, 130, 125, 120, 110, 100]
COMPARED = 130

case = fevege.Case(
    domain={"size": [40, 6] if demo.quick else [80, 40], "periodic": True, "slope": [0.04, 0], "resolution": 1},
    model=shrubland(rain=RAINS[0]),
    initial={"shrub": 0.15, "noise": 0.002},
    time={"end": 150 if demo.quick else 300},
    output={"every": 300, "cover_threshold": 0.05},
)
rows = fevege.sweep(case, {"model.rain": RAINS}, demo.folder / "ramp", ramp=True, overwrite=True, progress=False)
falling, rising = rows[: len(RAINS)], rows[len(RAINS) - 1 :]

figure = demo.figure(11, 5.2)
panels = figure.subplot_mosaic([["loop", "falling"], ["loop", "rising"]], width_ratios=[5, 4])
for way, steps, style in ("falling", falling, "<-"), ("rising", rising, ">--"):
    alive = [row["model.rain"] for row in steps if row["cover"] > 0]
    demo.report(f"rain {way}, least rain with cover (mm/yr)", min(alive))
    row = next(row for row in steps if row["model.rain"] == COMPARED)
    results = fevege.Results(demo.folder / "ramp" / "members" / f"{row['member']:05d}")
    demo.report(f"rain {way}, pattern at {COMPARED} mm/yr", fevege.measure(results).pattern)
    demo.report(f"rain {way}, mean shrub at {COMPARED} mm/yr (kg/m2)", row["mean_shrub"])
    rain, shrub = ([row[key] for row in steps] for key in ("model.rain", "mean_shrub"))
    panels["loop"].plot(rain, shrub, style, label=f"rain {way}")
    draw(panels[way], results, f"{COMPARED} mm/yr, rain {way}")
demo.report("mean shrub at the end, over that at the start", rows[-1]["mean_shrub"] / rows[0]["mean_shrub"])

points = fevege.stability(case, "model.rain", (RAINS[-1], RAINS[0])).points
invasion = next(point.value for point in points if point.kind == "transcritical")
demo.report("rain above which seedlings can invade (mm/yr)", invasion)
panels["loop"].axvline(invasion, color="0.5", linestyle=":", label="seedlings can invade")
panels["loop"].set(xlabel="rain (mm/yr)", ylabel="mean shrub (kg/m²)")
panels["loop"].legend()
demo.save(figure)
