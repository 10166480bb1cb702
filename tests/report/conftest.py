from html.parser import HTMLParser

import pytest


class Page(HTMLParser):
    """An HTML file as a reader sees it: its text, its table rows, its tags and what it refers to."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.references, self.rows = set(), [], []
        self._pieces, self._cell_start = [], 0
        self.feed(path.read_text(encoding="utf-8"))
        self.text = self._text_from(0)

    def _text_from(self, start):
        return " ".join("".join(self._pieces[start:]).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.references += [value for name, value in attributes if name in ("href", "src")]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self._cell_start = len(self._pieces)

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[-1].append(self._text_from(self._cell_start))

    def handle_data(self, data):
        self._pieces.append(data)

    def row(self, first_cell):
        return next(row for row in self.rows if row[0].startswith(first_cell))


@pytest.fixture(scope="session")
def read_page():
    return Page
