"""Fill a page's template. Every value is escaped, so that users' text stays text."""

from functools import cache
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from portmort_pipeline import __version__
from portmort_pipeline.report.interactive import figure
from portmort_pipeline.report.pictures import as_svg_address
from portmort_pipeline.wording import long_date


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(version=__version__, **values)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "figure": figure,
        "picture": as_svg_address,
        "kind": lambda block: type(block).__name__,
        "path": quote,
        "long_date": long_date,
    }
    return templates
