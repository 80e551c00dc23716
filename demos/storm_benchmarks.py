"""Overland flow on a plane, on Iwagaki's cascade and on the tilted V, beside exact and published hydrographs."""

from typing import Any

import numpy as np
from common import Demo, legend_below
from scipy import optimize

import fevege

demo = Demo(__file__, __doc__)
SECOND = 1 / (3600 * 8766)  # in years
MM_PER_SECOND = 3600 * 8766  # in mm/yr


def hydrograph(
    name: str, domain: dict[str, Any], rain: str, end: str, walls: Any = (), **model: Any
) -> tuple[Any, Any]:
    """Seconds and discharge of a storm on sealed, bare ground."""
    sealed = {"name": "gilad", "overland_flow": "manning", "roots": "local", "infiltration": 0.0, "rain": rain}
    case = fevege.Case(
        domain=domain,
        model=sealed | {"species": {"shrub": {}}} | model,
        boundaries=[{"bounds": each, "inflow": {"surface_water": 0.0}} for each in walls],
        initial={"soil_water": 0.0},
        time={"end": end},
        output={"every": end, "overview": False},
    )
    table = fevege.run(case, demo.folder / name, overwrite=True, progress=False).hydrograph
    return table["time"] / SECOND, table["outflow"]


def kinematic(time: float) -> float:
    """q in m2/s at the foot of the plane. After the rain, each discharge travels down from where it stood."""
    rain, conveyance, length = 30e-3 / 3600, 0.045**0.5 / 0.03, 100
    if time <= 3600:
        return float(min(conveyance * (rain * time) ** (5 / 3), rain * length))
    return float(
        optimize.brentq(
            lambda q: q / rain + 5 / 3 * conveyance**0.6 * q**0.4 * (time - 3600) - length, 0, 1, xtol=1e-14
        )
    )


figure = demo.figure(13, 4.4)
plane, cascade, valley = figure.subplots(1, 3)

minutes = np.linspace(0, 120, 1000)
plane.plot(minutes, [1000 * kinematic(60 * each) for each in minutes], "k", linewidth=1, label="exact kinematic wave")
for size, resolution in ([100.0], 0.5), ([100.0, 2.0 if demo.quick else 20.0], 0.5):
    domain = {"size": size, "slope": [0.045, 0.0][: len(size)], "resolution": resolution}
    seconds, flow = hydrograph(f"plane{len(size)}", domain, "30*8766*step(1/8766 - t)", "2 h", roughness=0.03)
    flow, exact = flow / np.prod(size[1:]), np.array([kinematic(each) for each in seconds])
    demo.report(f"plane in {len(size)}-D, largest error over the plateau", abs(flow - exact).max() / exact.max())
    marks = np.arange(2 * len(size) - 2, 120, 4)  # the two runs take turns, since they would hide each other
    shown = 1000 * np.interp(60 * marks, seconds, flow)
    plane.plot(marks, shown, "os"[len(size) - 1], markersize=4, label=f"{len(size)}-D")
plane.set(title="Plane", xlabel="time (min)", ylabel="discharge (l/s for each metre)")

reaches = {"size": [24.0], "ground": "-0.02*x + 0.005*max(x - 8, 0) + 0.005*max(x - 16, 0)", "resolution": 0.1}
inflow = f"{MM_PER_SECOND}*(1.08 - 0.442*step(x - 8) + 0.162*step(x - 16))*step({10 * SECOND} - t)"
for flow_form, wave in ("manning", "diffusive"), ("kinematic", "kinematic"):
    seconds, flow = hydrograph(f"iwagaki-{wave}", reaches, inflow, "70 s", roughness=0.009, overland_flow=flow_form)
    demo.report(f"Iwagaki, {wave} peak (m2/s)", flow.max(), independent="kinematic: 0.0082 to 0.0083")
    demo.report(f"Iwagaki, {wave} time of the peak (s)", seconds[flow.argmax()], independent="kinematic: 24.6")
    cascade.plot(seconds, 1000 * flow, "-" if wave == "diffusive" else "--", label=f"{wave} wave")
cascade.plot(24.6, 8.25, "ko", label="exact kinematic peak")
cascade.set(title="Iwagaki's cascade", xlabel="time (s)", ylabel="discharge (l/s for each metre)")

seconds, flow = hydrograph(
    "tilted-v",
    {
        "size": [1620.0, 1000.0],
        "ground": "0.05*max(abs(x - 810) - 10, 0) + 0.02*y",
        "resolution": 20 if demo.quick else 5,
    },
    "10.8*8766*step(1.5/8766 - t)",
    "3 h",
    walls=([0, -1, 800, 1], [820, -1, 1620, 1]),  # water leaves by the channel alone
    roughness="0.015 + 0.135*step(10 - abs(x - 810))",
)
parflow = {20: 27, 40: 144, 60: 283, 120: 97}
demo.report("tilted V, plateau (m3/min)", 60 * np.interp(89 * 60, seconds, flow), 291.6)
for minute, published in parflow.items():
    demo.report(
        f"tilted V, at {minute} min (m3/min)", 60 * np.interp(60 * minute, seconds, flow), f"ParFlow {published}"
    )
demo.report("tilted V, minutes to reach 144 m3/min", seconds[np.argmax(60 * flow > 144)] / 60, "28 to 40")
valley.plot(seconds / 60, 60 * flow, label="fevege")
valley.plot(list(parflow), list(parflow.values()), "ko", label="ParFlow")
valley.fill_betweenx([27, 144, 283], [8, 28, 48], [20, 40, 60], color="0.88", label="other codes: up to 12 min sooner")
valley.set(title="Tilted V", xlabel="time (min)", ylabel="discharge (m³/min)")
for panel in plane, cascade, valley:
    legend_below(panel, 2)
demo.save(figure)
