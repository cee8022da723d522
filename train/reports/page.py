"""A run as one self-contained HTML page, with its figures saved beside it too."""

import base64
import json
from importlib import resources
from pathlib import Path

import jinja2

from strategic_bandit_env.display.style import house_style, pdf, png
from strategic_bandit_env.support import Json, storage

from . import draw, summarise


def write_report(kind: str, results: Json, folder: Path) -> list[str]:
    """Write report.html and the figures, and return their paths within `folder`."""
    files, pictures = ["report.html"], []
    with house_style():
        for name, caption, figure, vector in draw(kind, results):
            files.append(f"figures/{name}.png")
            with storage.replacing(folder / files[-1]) as scratch:
                scratch.write_bytes(image := png(figure))
            pictures.append((caption, base64.b64encode(image).decode()))
            if vector:
                files.append(f"figures/{name}.pdf")
                with storage.replacing(folder / files[-1]) as scratch:
                    scratch.write_bytes(pdf(figure))
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        summary=summarise(kind, results),
        pictures=pictures,
        results=results,
        settings=json.dumps(results["settings"], ensure_ascii=False),
    )
    storage.write_text(folder / files[0], page)
    return files
