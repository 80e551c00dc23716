"""Bands arc with the contours: convex upslope in a valley, and convex downslope over a ridge."""

from pathlib import Path

from common import Demo
from field_shrub import SOWN, draw, shrubland

import fevege

demo = Demo(__file__, __doc__)
MESHES = Path(__file__).resolve().parents[1] / "meshes"

figure = demo.figure(11, 5.6)
panels = figure.subplots(1, 2)
for panel, name in zip(panels, ("valley", "ridge"), strict=True):
    case = fevege.Case(
        domain={"mesh": MESHES / f"{name}.geo", "resolution": 1.8 if demo.quick else 0.7},
        model=shrubland(rain=143),
        initial=SOWN,
        time={"end": 120},
        output={"every": 10, "checkpoint_frames": 0, "overview": False},
    )
    results = fevege.run(case, demo.folder / name, overwrite=True, progress=False)
    found = fevege.measure(results)
    arcs = found.arcs_in_valleys if name == "valley" else found.arcs_on_ridges
    demo.report(f"{name}, arcs", arcs or "none")
    demo.report(f"{name}, pattern", found.pattern)
    demo.report(f"{name}, wavelength (m)", found.wavelength)
    demo.report(f"{name}, median angle to the contours (degrees)", found.local_angle_to_slope)
    demo.report(f"{name}, uphill speed (m/yr)", found.uphill_speed)
    draw(panel, results, f"{name.capitalize()}: {arcs}")
demo.save(figure)
