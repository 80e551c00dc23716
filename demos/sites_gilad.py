"""The fitted examples `sudan` and `mexico` with new seeds, and what they say of the trend of spacing with rain in East Africa."""

import numpy as np
from banded_sites import EAST_AFRICA, SITES, typical_miss
from common import Demo, legend_below

import fevege

demo = Demo(__file__, __doc__)
SEEDS, SHRUB = [1001] if demo.quick else [1001, 1002, 1003], "model.species.shrub"
quick = {"domain.size": [400.0, 400.0], "time.end": 100.0} if demo.quick else {}
figure, cases = demo.figure(15, 4.8), {}
*maps, trend = figure.subplots(1, 3)

for axes, (name, site) in zip(maps, SITES.items(), strict=True):
    cases[name] = fevege.load_case(fevege.write_example(name, demo.folder / name), quick)
    for seed in SEEDS:
        case = cases[name].with_settings({"initial.seed": seed, "output.overview": False})
        results = fevege.run(case, demo.folder / name / "run", overwrite=True, progress=False)
        found = fevege.measure(results)
        for what in "wavelength", "cover", "uphill_speed", "angle_to_slope", "anisotropy":
            demo.report(f"{name}, seed {seed}, {what}", getattr(found, what) or 0.0)
    fevege.figure(results, ax=axes)
    title = f"{name.title()}: {found.wavelength or 0:.0f} m, cover {found.cover:.2f}\n(observed {site.spacing} m, {site.cover})"
    axes.set_title(title, loc="left")

observed, rains = [site.spacing for site in EAST_AFRICA], [site.rain for site in EAST_AFRICA]
others = [float(np.exp(np.log(np.delete(observed, index)).mean())) for index in range(len(observed))]
demo.report("East Africa, typical miss of the other classes' mean", typical_miss(others))
trend.plot(rains, observed, "ko-", label="observed medians")
trend.axhline(np.exp(np.log(observed).mean()), color="0.6", label="a constant")


def transect(name: str, site) -> fevege.Case:
    settings = {"domain.size": [600.0 if demo.quick else 3000.0], "domain.slope": [site.slope], "model.rain": site.rain}
    return cases[name].with_settings(settings | {"output.every": 100.0})


for name in SITES:
    spacings = []
    for site in EAST_AFRICA:
        rows = fevege.sweep(
            transect(name, site), {}, demo.folder / "class", seeds=len(SEEDS), overwrite=True, progress=False
        )
        found = [row["wavelength"] for row in rows if row["wavelength"]]
        spacings.append(float(np.median(found)) if found else None)
        demo.report(f"East Africa, {site.rain} mm a year, {name}'s plant", spacings[-1] or rows[0]["state"])
    if any(spacings):
        trend.plot(
            rains, np.array(spacings, float), "s", markersize=10, fillstyle="none", label=f"{name.title()}'s plant"
        )

if not demo.quick:
    fitted = fevege.fit(
        {str(site.rain): transect("mexico", site) for site in EAST_AFRICA},
        {f"{SHRUB}.growth": (0.002, 0.008), f"{SHRUB}.dispersal": (0.3, 5), "model.bare_infiltration": (0.003, 0.1)},
        demo.folder / "east-africa",
        match={f"{site.rain}:wavelength": (site.spacing, 0.1 * site.spacing) for site in EAST_AFRICA},
        runs=80,
        overwrite=True,
    )
    print(fitted)
    spacings = [each["simulated"] for each in fitted.summary["targets"].values()]
    demo.report("East Africa, one plant fitted to all classes, fits", str(fitted.summary["fits"]))
    demo.report("East Africa, typical miss of that plant", typical_miss(spacings))
    trend.plot(rains, np.array(spacings, float), "^--", label="one plant fitted to all four")
trend.set(title="East Africa", xlabel="rain (mm/yr)", ylabel="spacing (m)", ylim=(0, None))
legend_below(trend, 2)
demo.save(figure)
