import codecs
import tracemalloc

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

import fevege
from fevege.case.domain import Domain
from fevege.errors import InputError
from fevege.terrain.raster import apply
from fevege.terrain.site import read_site
from fevege.terrain.survey import survey
from tests.helpers import small_case, write_raster

PLACE = (-117.0, 36.1)
GROUND = pyproj.CRS(f"+proj=aeqd +lon_0={PLACE[0]} +lat_0={PLACE[1]} +datum=WGS84")
US_FOOT = 1200 / 3937
SLOPE, DOWNHILL = 0.05, 233.13
FORMS = {  # CRS, the cell's axes, and metres in a unit of height
    "utm": ("EPSG:32611", Affine.scale(2, -2), 1),
    "degrees": ("EPSG:4326", Affine.scale(2e-5, -2e-5), 1),
    "mercator": ("EPSG:3857", Affine.scale(2.5, -2.5), 1),
    "feet": ("+proj=utm +zone=11 +datum=WGS84 +units=us-ft", Affine.scale(6, -6), US_FOOT),
    "vertical feet": ("EPSG:26911+6360", Affine.scale(2, -2), US_FOOT),
    "south-up": ("EPSG:32611", Affine.scale(2, 2), 1),
    "rotated": ("EPSG:32611", Affine(3**0.5, 1, 0, 1, -(3**0.5), 0), 1),
    "packed": ("EPSG:32611", Affine.scale(2, -2), 1),
}
HEIGHTS = 1000.25 + 0.25 * np.arange(12) + 0.125 * np.arange(10)[:, None]


def plane(points, crs):
    east, north = pyproj.Transformer.from_crs(crs, GROUND, always_xy=True).transform(*points.T)
    return 900 + 0.04 * east + 0.03 * north


def centres(transform, shape):
    return apply(transform, np.indices(shape)[::-1].reshape(2, -1).T + 0.5)


def tilted(folder, form):
    crs, axes, unit = FORMS[form]
    centre = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*PLACE)
    x, y = centre - apply(axes, np.array([10, 8]))
    transform = Affine(axes.a, axes.b, x, axes.d, axes.e, y)
    heights = plane(centres(transform, (16, 20)), crs).reshape(16, 20) / unit
    stored = np.round((heights - 800) * 100).astype(np.int16) if form == "packed" else heights
    with rasterio.open(write_raster(folder / "dem.tif", stored, transform, crs), "r+") as file:
        if form == "packed":
            file.scales, file.offsets = [0.01], [800]
        if form == "feet":
            file.units = ["US survey foot"]
    return folder / "dem.tif"


def site_of(dem, resolution=2.0, **keys):
    return read_site(Domain(dem=dem, resolution=resolution, **keys))


@pytest.mark.parametrize("form", FORMS)
def test_one_plane_has_one_slope_however_it_is_saved(form, tmp_path):
    site = site_of(tilted(tmp_path, form))
    ground = survey(site)
    assert ground.median_slope == pytest.approx(SLOPE, rel=0.03)
    assert ground.downhill == pytest.approx(DOWNHILL, abs=2)
    assert ground.heights.mean() == pytest.approx(900, abs=0.02)
    assert site.area == pytest.approx({"degrees": 1279, "mercator": 1303, "feet": 1070}.get(form, 1280), rel=0.005)


@pytest.mark.parametrize("form", ["degrees", "feet", "south-up", "rotated"])
def test_the_final_raster_lies_on_top_of_the_dem(form, tmp_path):
    dem = tilted(tmp_path, form)
    site = site_of(dem)
    x, y = site.region.centroid.coords[0]
    first = f"1 + 0.04 * (x - {x}) * 0.5 + 0.03 * (y - {y}) * 0.5"
    case = small_case(domain={"dem": dem, "resolution": 2.0}, initial={"shrub": first, "noise": 0.0}, time={"end": 0.0})
    fevege.run(case, tmp_path / "out", progress=False)
    with rasterio.open(tmp_path / "out/final.tif") as final, rasterio.open(dem) as source:
        assert final.crs == source.crs
        shrub, points = final.read(1).ravel(), centres(final.transform, final.shape)
        covered = np.isfinite(shrub)
        assert covered.sum() * np.prod(final.res) == pytest.approx(320 * np.prod(source.res), rel=0.03)
        assert 900 + 2 * (shrub[covered] - 1) == pytest.approx(plane(points[covered], source.crs), abs=0.005)


@pytest.mark.parametrize(
    ("transform", "crs", "question", "answer", "slope"),
    [
        (
            Affine(1e-4, 0, -117, 0, -1e-4, 0),
            None,
            "look like degrees; set domain.crs",
            {"crs": "EPSG:4326"},
            0.25 / 11.132,
        ),
        (Affine(5, 0, 6.5e6, 0, -5, 1.9e6), "EPSG:2229", "set domain.z_units", {"z_units": "us-ft"}, 0.05),
        (Affine(5, 0, 6.5e6, 0, -5, 1.9e6), "EPSG:2229", "set domain.z_units", {"z_units": "feet"}, 0.05),
    ],
)
def test_unclear_units_are_asked_about(transform, crs, question, answer, slope, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", np.tile(HEIGHTS[0], (10, 1)), transform, crs)
    with pytest.raises(InputError, match=question):
        site_of(dem)
    assert survey(site_of(dem, **answer)).median_slope == pytest.approx(slope, rel=1e-3)


def test_assumed_metres_and_terraces_are_noticed(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", HEIGHTS.round(), crs=None)
    metres, terraces = site_of(dem).notices
    assert "taken as metres" in metres
    assert "terraces" in terraces
    assert site_of(dem, smooth=3.0).notices == [metres]


@pytest.mark.parametrize("smooth", [0.0, 4.0])
@pytest.mark.parametrize(
    ("code", "declared"),
    [
        (-9999, -9999),
        (0, 0),
        (np.nan, np.nan),
        (np.nan, -9999),
        (-9999, None),
        (-32768, None),
        (-3.4e38, None),
        (-9999.9, None),
        (9999, 0),
    ],
)
def test_nodata_is_left_out_and_never_mixed_in(code, declared, smooth, tmp_path):
    heights = HEIGHTS.astype(np.float32)
    heights[:, 8] = heights[4:6, 3:5] = heights[0, :2] = code
    site = site_of(write_raster(tmp_path / "dem.tif", heights, nodata=declared), smooth=smooth)
    assert site.area == pytest.approx(4 * (120 - 16))
    assert sorted(len(part.interiors) for part in site.region.geoms) == [0, 1]
    assert any("16 cells" in notice for notice in site.notices) == (not np.isnan(code) and code != declared)
    x, y = (corners := shapely.get_coordinates(site.region)).T
    assert site.relief(corners) == pytest.approx(1000.0625 + (x - 500_000) / 8 + (4_000_000 - y) / 16, abs=1e-3)


def test_an_undeclared_fill_of_zero_is_noticed(tmp_path):
    heights = HEIGHTS.copy()
    heights[:, :3] = 0
    site = site_of(write_raster(tmp_path / "dem.tif", heights))
    assert site.area == pytest.approx(4 * 90)
    assert "30 cells" in site.notices[0]
    assert site_of(write_raster(tmp_path / "coast.tif", np.maximum(HEIGHTS - 1001, 0))).area == pytest.approx(480)


GRID = "ncols 12\nnrows 10\nxllcorner 1000.5\nyllcorner 2000\ncellsize 2\nNODATA_value -9999\n" + "".join(
    " ".join(map(str, row)) + "\n" for row in HEIGHTS
)
SAVED = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "capitals": lambda text: text.upper().encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "centre": lambda text: (
        text.replace("corner 1000.5", "center 1001.5").replace("corner 2000", "center 2001").encode()
    ),
    "dx and dy": lambda text: text.replace("cellsize 2", "dx 2\ndy 2").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "indented": lambda text: ("\n" + text).replace("\n", "\n  ").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_an_ascii_grid_is_not_shifted(way, tmp_path):
    (tmp_path / "dem.asc").write_bytes(SAVED[way](GRID))
    (tmp_path / "dem.prj").write_text(pyproj.CRS(32611).to_wkt("WKT1_ESRI"))
    site = site_of(tmp_path / "dem.asc")
    assert site.region.bounds == (1000.5, 2000, 1024.5, 2020)
    assert site.metric_crs.map_crs.to_epsg() == 32611
    assert site.relief(centres(Affine(2, 0, 1000.5, 0, -2, 2020), (10, 12))) == pytest.approx(HEIGHTS.ravel(), abs=1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GRID[:-200], "cannot read"),
        (GRID.replace("ncols 12", "ncols 11"), "120 values"),
        (GRID.replace("1001.625", "NA"), "line 8 .* 'NA'"),
        (GRID.replace("1001.625", "−1001.625"), "line 8 "),
        (GRID.replace("cellsize 2", "cellsize 0"), "cannot read|no size"),
    ],
    ids=["cut short", "wrong width", "word", "typographic minus", "no size"],
)
def test_a_damaged_ascii_grid_is_refused(content, cause, tmp_path):
    (tmp_path / "dem.asc").write_text(content)
    with pytest.raises(InputError, match=f"domain.dem: .*({cause})"):
        site_of(tmp_path / "dem.asc")


def test_a_dem_of_nodata_is_refused(tmp_path):
    with pytest.raises(InputError, match="only nodata"):
        site_of(write_raster(tmp_path / "dem.tif", 0 * HEIGHTS - 9999))


def test_only_the_window_of_a_huge_tile_is_read(tmp_path):
    profile = {"width": 100_000, "height": 100_000, "count": 1, "dtype": "float64", "tiled": True, "sparse_ok": True}
    place = {"transform": Affine(2, 0, 400_000, 0, -2, 4_100_000), "crs": "EPSG:32611", "nodata": -9999}
    with rasterio.open(tmp_path / "tile.tif", "w", blockxsize=512, blockysize=512, **profile, **place) as file:
        file.write(HEIGHTS, 1, window=Window(50_000, 50_000, 12, 10))
    tracemalloc.start()
    ground = survey(site_of(tmp_path / "tile.tif", bounds=[500_000, 3_999_980, 500_024, 4_000_000]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ground.median_slope == pytest.approx(np.hypot(1 / 8, 1 / 16))
    assert peak < 100e6
    with pytest.raises(InputError, match="limit is 200,000,000; give bounds"):
        site_of(tmp_path / "tile.tif")


def test_water_ponds_in_a_pit_without_filling(tmp_path):
    heights = 100 + 0.02 * np.arange(12.0) + np.zeros((10, 1))
    heights[4:6, 5:7] -= 0.3
    heights[:, 9:] = heights[0, 9]
    case = small_case(domain={"dem": write_raster(tmp_path / "dem.tif", heights), "resolution": 1.0}, time={"end": 0.5})
    summary = fevege.run(case, tmp_path / "out", progress=False).summary
    with rasterio.open(tmp_path / "out/final.tif") as final:
        water = final.read(final.descriptions.index("surface_water") + 1)
        deepest = centres(final.transform, final.shape)[np.nanargmax(water)]
    assert deepest == pytest.approx([500_012, 3_999_990], abs=2)
    assert min(summary["min"].values()) >= 0
    assert abs(summary["water_budget_error"]) < 1e-4
