"""Read reports back, and make the inputs that the tests of reports and sweeps share."""

import base64
import csv
import json
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import tomlkit

NAMES = ["<script>", "=1+1", "$x$", "[bold]"]
_HARMLESS = {
    "html",
    "head",
    "meta",
    "title",
    "style",
    "body",
    "h1",
    "h2",
    "p",
    "section",
    "div",
    "figure",
    "img",
}
_HARMLESS |= {"table", "thead", "tbody", "tr", "th", "td", "details", "summary", "pre", "footer"}


class Page(HTMLParser):
    """A page's texts, and each chart's. Reading a page fails if it could load or run anything."""

    def __init__(self, path):
        super().__init__()
        self.headings, self.paragraphs, self.listings, self.tables, self.charts = [], [], [], [], []
        self._text = ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        assert tag in _HARMLESS
        assert {key for key, _ in attributes} <= {
            "data-heading",
            "lang",
            "charset",
            "name",
            "content",
            "http-equiv",
            "class",
            "alt",
            "src",
        }
        self._text = ""
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag == "img":
            kind, _, content = dict(attributes)["src"].partition(",")
            assert kind == "data:image/svg+xml;base64"
            picture = ElementTree.fromstring(base64.b64decode(content))
            self.charts.append([text.text for text in picture.findall(".//{*}text")])

    def handle_data(self, data):
        self._text += data.replace("\xa0", " ")

    def handle_endtag(self, tag):
        assert tag != "style" or not any(word in self._text for word in ("url(", "@import"))
        kinds = {"h1": self.headings, "h2": self.headings, "p": self.paragraphs, "pre": self.listings}
        (self.tables[-1][-1] if tag in ("th", "td") else kinds.get(tag, [])).append(self._text)


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write_toml(path, **fields):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(tomlkit.dumps(json.loads(json.dumps(fields))), encoding="utf-8")


def named_scenario(path, **fields):
    """Write an Allocation scenario whose products have names that other programs would interpret."""
    write_toml(
        path,
        problem="allocation",
        lead_time=1,
        holding_cost=0.2,
        plants=[{"name": "</td>", "capacity": 38}],
        products=[
            {"name": name, "margin": 1, "demand": {"distribution": "normal", "mean": 10, "sd": 2}}
            for name in NAMES
        ],
        links=[{"product": name, "plant": "</td>", "home": True} for name in NAMES],
        **fields,
    )
