"""A report as one HTML file that loads nothing and runs nothing."""

import base64
from importlib import resources

import flexenv
from flexenv.core.errors import printable
from flexenv_cli.reports.content import Chart, Report
from flexenv_cli.reports.images import to_svg


def to_html(report: Report) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(str(value)).replace(" ± ", "\xa0±\xa0"),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(address=_address, kind=lambda block: type(block).__name__)
    template = (resources.files("flexenv_cli.reports") / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(report=report, version=flexenv.__version__)


def _address(chart: Chart) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(to_svg(chart.draw)).decode()
