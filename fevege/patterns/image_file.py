"""An observed raster or a plain image: its bands, its place, and its pixels the way up that a viewer shows them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import PIL.Image
import pyproj
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from fevege.errors import InputError, suggest
from fevege.patterns.layer import MAX_CELLS
from fevege.patterns.vegetation import Pixels
from fevege.support.arrays import Floats
from fevege.terrain.crs import MetricCRS
from fevege.terrain.raster import Raster, upright

type BandRoles = str | Sequence[str] | Mapping[str, int]

_COLOURS = "red", "green", "blue"
_NAMES = {"red": r"red|r", "green": r"green|g", "blue": r"blue|b", "nir": r"nir\w*|near.?infra.?red\w*|n"}
_INDEX = re.compile(r"(?i)(?<![a-z])(ndvi|evi2?|m?savi2?|lai|fvc|fcover|cover|biomass)(?![a-z])")
_EXIF_ORIENTATION = 0x112
# By that tag: whether to transpose, and then which axes to flip.
_TURNS = {2: (0, (1,)), 3: (0, (0, 1)), 4: (0, (0,)), 5: (1, ()), 6: (1, (1,)), 7: (1, (0, 1)), 8: (1, (0,))}


def require_size(cells: int, what: object) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{what} has {cells:,} cells and the limit is {MAX_CELLS:,}; crop it, or give an outline as mask"
        )


def _given_roles(bands: BandRoles) -> dict[str, int]:
    """From "red=3,nir=4", from all bands' names in their order, or from a mapping."""
    if not isinstance(bands, Mapping):
        parts = [each.strip().partition("=") for each in (bands.split(",") if isinstance(bands, str) else bands)]
        if not all(number.strip().isdecimal() for _, equals, number in parts if equals):
            raise InputError(f"bands: write red=3,nir=4 or blue,green,red,nir, not {bands!r:.60}")
        bands = {
            name.strip(): int(number) if equals else place for place, (name, equals, number) in enumerate(parts, 1)
        }
    roles = {name.lower(): number for name, number in bands.items()}
    if not ({"red", "nir"} <= roles.keys() or set(_COLOURS) <= roles.keys()):
        odd = [name for name in roles if name not in _NAMES]
        raise InputError(
            "bands: name red and nir, or red, green and blue"
            + (f"; for {odd[0]!r}, {suggest(odd[0], _NAMES)}" if odd else "")
        )
    return roles


def _labelled_roles(names: Sequence[str | None], kinds: Sequence[ColorInterp]) -> dict[str, int]:
    """A band's description comes before its colour, which GDAL gives to the first three bands of any 8-bit file."""
    labels = [re.sub(r"(?<=b)0(?=\d)", "", (name or "").strip().lower()) for name in names]
    roles = {
        role: place
        for role, pattern in _NAMES.items()
        for place, label in enumerate(labels, 1)
        if re.fullmatch(pattern, label)
    }
    if ({"b4", "b8"} <= set(labels) and "b7" not in labels) or {"b4", "b8", "b8a"} <= set(
        labels
    ):  # Sentinel-2; Landsat's B8 is another band
        roles = {"red": labels.index("b4") + 1, "nir": labels.index("b8") + 1}
    coloured = {kind.name: place for place, kind in enumerate(kinds, 1) if kind.name in _NAMES}
    return roles if len(roles) > 1 or (any(labels) and len(names) > 3) else coloured


class ImageFile:
    """`field` names one band to read as it is. Otherwise red and near infrared give NDVI, and colours are read as colours."""

    def __init__(
        self,
        source: Path | Raster,
        field: str | int | None = None,
        pixel_size: float | None = None,
        *,
        bands: BandRoles | None = None,
        crs: pyproj.CRS | None = None,
    ) -> None:
        band = int(field) if isinstance(field, str) and field.isdecimal() else field
        raster = (
            source
            if isinstance(source, Raster)
            else Raster(source, "measure", 1 if band is None else band, setting="field")
        )
        self.raster, path = raster, raster.path
        with raster.opened() as file:
            kinds, names, self._type = file.colorinterp, file.descriptions, np.dtype(file.dtypes[raster.band - 1])
            self.is_simulated, self._is_lossy = (
                file.tags().get("TIFFTAG_SOFTWARE") == "fevege",
                "JPEG" in (file.driver, file.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "")[-4:]),
            )
            colours = file.colormap(1) if kinds[0] == ColorInterp.palette and band is None else None
            self._is_geotiff = file.driver == "GTiff"
        self._palette = colours and np.array([colours[index][:3] for index in sorted(colours)], float)
        self.notices, self._roles = list(raster.notices), dict[str, Raster]()
        if band is None and not self.is_simulated:
            self._choose_bands(names, kinds, bands)
        self.name: str = names[self.raster.band - 1] or f"band {self.raster.band}"
        self.crs, self.is_placed = crs or raster.crs, not raster.transform.is_identity
        self._turn = None if self.is_placed else _TURNS.get(self._orientation())
        self.shape = raster.shape[::-1] if self._turn and self._turn[0] else raster.shape
        self.transform = raster.transform if self.is_placed else upright(self.shape[0], pixel_size or 1.0)
        self.notices += [f"{path.name} is turned by its EXIF tag, as viewers show it"] * bool(self._turn)

    def _choose_bands(self, names: Sequence[str | None], kinds: Sequence[ColorInterp], given: BandRoles | None) -> None:
        path, count = self.raster.path, sum(kind != ColorInterp.alpha for kind in kinds)
        indices = [place for place, name in enumerate(names, 1) if _INDEX.search(name or "")]
        roles = _labelled_roles(names, kinds) if given is None else _given_roles(given)
        if given is None and indices:
            self.raster = Raster(path, "measure", indices[0], setting="field")
        elif wanted := next((each for each in (("red", "nir"), _COLOURS) if set(each) <= roles.keys()), None):
            self._roles = {role: Raster(path, "measure", roles[role], setting="field") for role in wanted}
            if given is None and wanted == _COLOURS and len(kinds) > 3 and self._has_fourth_band(kinds):
                self.notices.append(
                    f"{path.name} is read by its colours; if band 4 is near infrared, bands red=1,nir=4 gives NDVI"
                )
        elif count >= 3:
            raise InputError(
                f"{path} has {count} bands, and does not say which is red and which near infrared; name them for NDVI, as with "
                "--bands red=3,nir=4 or --bands blue,green,red,nir, or choose one with --field"
            )
        elif count > 1:
            self.notices.append(
                f"{path.name} has 2 bands, and the first is measured; field chooses one, and bands red=1,nir=2 gives NDVI"
            )

    def _has_fourth_band(self, kinds: Sequence[ColorInterp]) -> bool:
        """Whether it holds a picture, even if it is marked as alpha."""
        with self.raster.opened() as file:
            sample = file.read(4, out_shape=tuple(min(each, 64) for each in file.shape))
        return kinds[3] != ColorInterp.alpha or bool(((sample > 0) & (sample < sample.max())).mean() > 0.5)

    def _orientation(self) -> int:
        with suppress(OSError, ValueError, PIL.Image.DecompressionBombError), PIL.Image.open(self.raster.path) as image:
            return int(image.getexif().get(_EXIF_ORIENTATION, 1))
        return 1

    def metric_crs(self, notices: list[str]) -> MetricCRS:
        raster = self.raster
        if not self.is_placed:
            return MetricCRS()
        west, south, east, north = bounds = raster.footprint.bounds
        if self.crs is None:
            is_small = abs(raster.transform.determinant) ** 0.5 < 0.002
            if (
                is_small
                and west >= -180.1
                and east <= 360.1
                and south >= -90.1
                and north <= 90.1
                and not self.is_simulated
            ):
                raise InputError(
                    f"{raster.path} names no CRS, and its cells look like degrees; if they are, pass --crs EPSG:4326"
                )
            shrink = 1 - 1 / np.cosh(min(abs(north) / 6_378_137, 5))
            web = f"; if it is from a web map, pass --crs EPSG:3857, which makes lengths {shrink:.0%} shorter" * bool(
                shrink > 0.005
            )
            notices.append(f"{raster.path.name} names no CRS; its coordinates are taken as metres{web}")
        return MetricCRS.around(np.reshape(bounds, (2, 2)).mean(axis=0), self.crs)

    @property
    def whole(self) -> Window:
        return Window(0, 0, *self.raster.shape[::-1])

    def read(self, window: Window) -> Pixels:
        """Only an image with a place can be read in part."""
        values = np.dstack([each.read(window)[0] for each in self._roles.values() or [self.raster]])
        is_index = bool(_INDEX.search(f"{self.name} {self.raster.path.stem}")) or self.raster.scale != 1
        name = self.name
        if "nir" in self._roles:
            red, infrared = np.moveaxis(values, 2, 0)
            with np.errstate(all="ignore"):
                values, is_index, name = (
                    np.where(infrared + red > 0, (infrared - red) / (infrared + red), np.nan)[..., None],
                    True,
                    "NDVI",
                )
        elif isinstance(self._palette, np.ndarray) and not (
            self._is_geotiff and (is_index or np.nanmax(values, initial=0) <= 1)
        ):
            values = self._palette[np.nan_to_num(values[..., 0]).astype(int)] + 0 * values
        if self._turn:
            values = np.flip(values.swapaxes(0, 1) if self._turn[0] else values, self._turn[1])
        plain: Floats = values[..., 0] if values.shape[2] == 1 else values
        return Pixels(plain, name, is_unsigned=self._type.kind == "u", is_index=is_index, is_lossy=self._is_lossy)
