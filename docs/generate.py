"""Writes reference.md from the schema of a case. A test fails when the page is out of date."""

import json
from pathlib import Path
from typing import Any

import fevege
from fevege.case import sources
from fevege.case.boundaries import Boundary
from fevege.case.case import Event, Section
from fevege.case.domain import Refinement, RunOn
from fevege.models.catalogue import catalogue, meanings, options_of

PAGE = Path(__file__).with_name("reference.md")
OTHER_TABLES = {
    "[[domain.refine]]": Refinement,
    "[domain.run_on]": RunOn,
    "[[output.sections]]": Section,
    "[[events]]": Event,
    "[[boundaries]]": Boundary,
    "A map": sources.Map,
    "An earlier run": sources.EarlierRun,
    "A random field": sources.RandomField,
    "A seasonal cycle": sources.Seasons,
    "Storms": sources.Storms,
    "A rain record": sources.Record,
}


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|").replace("\n", " ") for cell in line) + " |" for line in lines
    )


def literal(value: Any) -> str:
    return "" if value is None or value in ([], {}) else f"`{json.dumps(value)}`"


def meaning(text: str | None, options: list[Any]) -> str:
    return (text or "") + (f" One of {', '.join(map(literal, options))}." if options else "")


def section(title: str, schema: Any) -> str:
    texts = meanings(schema)
    rows = [
        [
            f"`{key}`",
            "required" if info.is_required() else literal(info.default),
            meaning(texts[key], options_of(info.annotation)),
        ]
        for key, info in schema.model_fields.items()
    ]
    heading = f"`{title}`" if title.startswith("[") else title
    return f"## {heading}\n\n{schema.__doc__}\n\n".replace("*", "\\*") + table(["Key", "Default", "Meaning"], rows)


def model_section(model: dict[str, Any]) -> str:
    rows = [
        [f"`{key}`", literal(each["default"]), "", "", meaning(each["meaning"], each["options"])]
        for key, each in model["choices"].items()
    ]
    for key, each in model["parameters"].items():
        default = "required" if each["default"] is None else f"{each['default']:g}"
        rows.append([f"`{key}`", default, each["unit"].replace("*", " "), each["symbol"], each["meaning"]])
    presets = "".join(f'\n- `preset = "{name}"`: {source}' for name, source in model["presets"].items())
    heading = f"## `[model]` {model['name']}, {model['units']} units\n\n{model['summary']}\n\n"
    return heading + table(["Key", "Default", "Unit", "Symbol", "Meaning"], rows) + ("\n" + presets if presets else "")


def page() -> str:
    tables = {
        f"[{name}]": info.annotation
        for name, info in fevege.Case.model_fields.items()
        if name not in ("model", "events", "boundaries")
    }
    built_in = [model for model in catalogue() if model["module"].startswith("fevege.")]
    intro = (
        "# Case-file reference\n\nWritten from the schema by `docs/generate.py`. [Case files](cases.md) shows the tables in use.\n"
        "`[model]` takes `name`, `units` and `preset`, and then the keys of that model."
    )
    return (
        "\n\n".join(
            [intro, *(section(*each) for each in (tables | OTHER_TABLES).items()), *map(model_section, built_in)]
        )
        + "\n"
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
