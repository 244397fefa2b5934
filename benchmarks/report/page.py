"""``report.html``: one file that needs no network."""

from pathlib import Path
from typing import Any

import jinja2

from benchmarks.report import formats
from highd_env.support.files import write_text


def write_page(
    folder: Path, summary: dict[str, Any], player: dict[str, Any], **context: Any
) -> None:
    """Fill in the template of the summary's command. ``player`` is from ``make_player``."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template(f"{summary['command']}.html")
    text = page.render(summary=summary, player=player, f=formats, **context)
    write_text(folder / "report.html", text)
