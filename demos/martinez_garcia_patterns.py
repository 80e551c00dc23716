"""Martinez-Garcia, Calabrese, Hernandez-Garcia & Lopez (2014), Figs. 2-4: patterns from competition alone.

The paper's stripes in Figs. 2a and 3 do not appear: a round kernel gives spots. An independent solver gives stripes
only when the disc is sampled on a square grid.
"""

import numpy as np
from common import Demo, legend_below

import fevege

demo = Demo(__file__, __doc__)
# The variant, its parameter, the end time, the paper's pattern, and the independent pattern and mean.
PANELS = {
    "2a": ("birth", "delta", 16, 30_000, "stripes", "90 spots", 0.055903),
    "2b": ("birth", "delta", 17, 30_000, "spots", "90 or 91 spots", 0.05340),
    "3a": ("death", "delta", 0.7, 75_000, "uniform", "uniform", 0.125),
    "3b": ("death", "delta", 0.8, 75_000, "stripes", "90 spots", 0.111806),
    "3c": ("death", "delta", 0.9, 75_000, "spots", "90 to 94 spots", 0.1022),
    "4a": ("linear", "omega", 0.7, 400, "stripes", "labyrinth", 0.2475),
    "4b": ("linear", "omega", 0.9, 400, "spots", "54 to 59 spots", 0.1605),
}
THRESHOLDS = {"birth": ("delta", (5, 20), "-", 15.1195), "death": ("delta", (0.3, 1), 0.75, 0.75598)}
THRESHOLDS |= {"linear": ("omega", (0.3, 0.9), "-", 0.61453)}
SIZE = [19.5, 34.0] if demo.quick else [100.0, 100.0]  # a small box must fit hexagons, or it forces stripes


def case_of(variant: str, **parameters: float) -> fevege.Case:
    return fevege.Case(
        domain={"size": SIZE, "periodic": True, "resolution": 1.0},
        model={"name": "martinez-garcia", "variant": variant, **parameters},
        time={"end": 0},
    )


figure = demo.figure(15, 7.2)
dispersion, *panels = figure.subplots(2, 4).flat
for variant, (name, span, paper, independent) in THRESHOLDS.items():
    points = fevege.stability(case_of(variant), f"model.{name}", span).points
    demo.report(f"{variant}: critical {name}", next(p.value for p in points if p.kind == "turing"), paper, independent)

for axes, (panel, (variant, name, value, end, paper, independent, mean)) in zip(panels, PANELS.items(), strict=True):
    if demo.quick and panel not in ("2a", "3a"):
        continue
    case = case_of(variant, **{name: value})
    uniform = max(fevege.stability(case).states, key=lambda state: state.fields["biomass"])
    if variant != "linear":
        k = np.linspace(0.4, 0.9, 100)
        dispersion.plot(k, uniform.dispersion(k).real, "-" if variant == "birth" else "--", label=panel)
    level = uniform.fields["biomass"]
    case = case.with_settings(
        {
            "initial": {"biomass": 0.99 * level, "noise": 0.02 * level},
            "time.end": 10_000 if demo.quick else end,
            "output.overview": False,
        }
    )
    results = fevege.run(case, demo.folder / panel, overwrite=True, progress=False)
    biomass = results.field("biomass")
    measures = fevege.measure(results, threshold=biomass.max() / 2)
    demo.report(f"{panel}: pattern", measures.pattern, paper, independent)
    demo.report(f"{panel}: patches", measures.patch_count)
    demo.report(f"{panel}: mean", results.series["mean_biomass"][-1], independent=mean)
    fevege.figure(results, ax=axes, vmin=0, vmax=max(biomass.max(), 2 * level))
    axes.set_title(f"Fig. {panel}: {variant}, {name} = {value}\n{measures.pattern} (paper: {paper})", loc="left")
dispersion.axhline(0, color="k", lw=0.5)
dispersion.set(xlabel="wavenumber", ylabel="growth rate", ylim=(-0.01, 0.005))
legend_below(dispersion)
demo.save(figure)
