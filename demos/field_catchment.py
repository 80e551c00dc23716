"""Shrubs in your catchment, under your daily rain record. The parameters are illustrative, not fitted.

The shrub's lengths are stretched to the resolution, so on a coarse DEM it stands for groves, not single plants.
"""

import sys
from pathlib import Path

import numpy as np
from common import Demo
from field_shrub import SOWN, draw, shrubland

import fevege

demo = Demo(
    __file__,
    __doc__,
    dem="a raster whose valid cells are the catchment",
    rain="a table of dates and rain",
    column="the heading of the rain, or its number from 1",
    units="of the rain, such as mm or inches",
    gaps="take missing days as zero or as the mean",
    resolution="in metres; half a cell of the DEM is enough (default 5)",
    years="the length of the run; a shorter record is repeated (default 18)",
)


def made_up_files() -> tuple[Path, Path]:
    """A valley with a round rim, and 30 mm on every 73rd day of a year."""
    dem, rain = demo.folder / "made-up.asc", demo.folder / "made-up.csv"
    y, x = np.mgrid[-95:100:10, -95:100:10]
    heights = np.where(np.hypot(x, y) < 100, 100 - 0.05 * x + 0.1 * abs(y), -9999)
    header = "ncols 20\nnrows 20\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999"
    np.savetxt(dem, heights, "%.2f", header=header, comments="")
    days = np.arange("2001-01-01", "2002-01-01", dtype="datetime64[D]")
    rain.write_text("date,rain_mm\n" + "".join(f"{day},{30 * (i % 73 == 36)}\n" for i, day in enumerate(days)))
    return dem, rain


def catchment(dem: str | Path, rain: str | Path) -> fevege.Case:
    options = demo.options
    record = {key: value for key in ("column", "units", "gaps") if (value := getattr(options, key))}
    if record.get("column", "").isdecimal():
        record["column"] = int(record["column"])
    resolution, years = float(options.resolution or 5), float(options.years or (2 if demo.quick else 18))
    case = fevege.Case(
        domain={"dem": dem, "resolution": resolution, "smooth": 2 * resolution},
        model=shrubland({"file": rain, "repeat": True, **record}, stretch=resolution),
        initial=SOWN,
        time={"end": years},
        output={"every": 1 / 12, "checkpoint_frames": 12, "overview": False},
    )
    # Runoff then travels as many root radii as it does on the quick start's slope of 4.5%.
    gentler = min(1, 0.045 / resolution / max(fevege.describe(case).median_slope, 1e-9))
    return case.with_settings({"model.runoff_conductance": case.model.runoff_conductance * gentler})


files = demo.options.dem, demo.options.rain
try:
    if demo.quick and not any(files):
        files = made_up_files()
    if not all(files):
        raise fevege.InputError("give a DEM with --dem and a rain record with --rain, or try --quick without either")
    results = fevege.run(catchment(*files), demo.folder / "run", overwrite=True, progress=not demo.quick)
except (fevege.InputError, ValueError) as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

series, found = results.series, fevege.measure(results)
demo.report("rain received (mm)", series["rain"][-1])
demo.report("share of the rain that ran off", series["runoff"][-1] / series["rain"][-1])
demo.report("water budget error", results.summary["water_budget_error"])
demo.report(
    "least value of any field in any frame",
    min(results.field(n, t).min() for n in results.names for t in results.times),
)
demo.report("mean shrub (kg/m2)", series["mean_shrub"][-1])
demo.report("cover", found.cover)
demo.report("pattern", found.pattern)

figure = demo.figure(12, 4.6)
panels = figure.subplot_mosaic([["map", "rain"], ["map", "shrub"]])
draw(panels["map"], results, f"Year {results.times[-1]:g}", top=None)
panels["rain"].stairs(np.diff(series["rain"]), series["time"], fill=True)
panels["rain"].set_ylabel("rain (mm a month)")
panels["shrub"].plot(series["time"], series["mean_shrub"], color="darkgreen")
panels["shrub"].set(xlabel="years", ylabel="mean shrub (kg/m²)")
demo.save(figure)
