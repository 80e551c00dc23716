"""What the demos share: their two options, their figure, and the table of their numbers."""

import argparse
import json
import warnings
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

import fevege

# Okabe and Ito's colours, which suit colour-blind readers.
mpl.rcParams["axes.prop_cycle"] = cycler(color=["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"])
LINE_STYLES = ("-", "--", "-.", ":")


def legend_below(axes: Axes, columns: int = 3) -> None:
    """Under the axis's label, where it hides nothing."""
    place = axes.transAxes + mpl.transforms.ScaledTranslation(0, -0.5, axes.figure.dpi_scale_trans)
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=place, ncols=columns, frameon=False, fontsize=9
    )


class Demo:
    """With --quick a demo runs in seconds, too coarsely for its numbers to be trusted."""

    def __init__(self, script: str, description: str | None, **further: str) -> None:
        """`further` are more options, each with its help text; their values are in `options`."""
        self.name = Path(script).stem
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a small, coarse version")
        parser.add_argument("--output", type=Path, default=Path("output/demos"), help="the folder for figures and runs")
        for option, text in further.items():
            parser.add_argument(f"--{option}", help=text)
        self.options = parser.parse_args()
        self.quick: bool = self.options.quick
        self.folder: Path = self.options.output / self.name
        self.folder.mkdir(parents=True, exist_ok=True)
        self._numbers: dict[str, float | str] = {}
        if self.quick:
            warnings.simplefilter("ignore", fevege.Notice)

    def report(self, what: str, found: float | str, paper: float | str = "-", independent: float | str = "-") -> None:
        """Print a result beside the paper's and an independent solver's, and keep it in numbers.json."""
        self._numbers[what] = found if isinstance(found, str) else float(found)
        texts = [value if isinstance(value, str) else f"{value:.6g}" for value in (found, paper, independent)]
        print(
            f"{what}: {texts[0]}"
            + (f"  (paper: {texts[1]}; independent: {texts[2]})" if texts[1:] != ["-", "-"] else ""),
            flush=True,
        )
        (self.folder / "numbers.json").write_text(json.dumps(self._numbers, indent=2))

    def figure(self, width: float, height: float) -> Figure:
        return Figure((width, height), layout="constrained")

    def save(self, figure: Figure, name: str | None = None) -> None:
        figure.savefig(path := self.folder / f"{name or self.name}.png", dpi=90)
        print(f"Wrote {path}")
