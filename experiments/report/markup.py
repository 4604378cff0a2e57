"""Pieces of HTML. Whatever is given as text is escaped, so a name from a user's file stays text."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Text that is markup already."""

    __slots__ = ()


def tag(name: str, *children: str, **attributes: object) -> Html:
    """An attribute's trailing underscore is dropped, and its others become hyphens."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def joined(children: Iterable[str]) -> Html:
    return Html("".join(child if isinstance(child, Html) else escape(child) for child in children))


def moment(text: str, time: float, **attributes: object) -> Html:
    """A click on it takes the cursor to that time."""
    attributes |= {"type": "button", "class_": "moment", "data_time": repr(float(time)), "title": "Go to this moment"}
    return tag("button", text, **attributes)


def bullets(items: Iterable[str], kind: str) -> Html:
    entries = [tag("li", item) for item in items]
    return tag("ul", *entries, class_=kind) if entries else Html()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("tr", *(tag("th", title) for title in header))
    return tag(
        "div", tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows)), class_="wide"
    )


def folded(title: str, *children: str, is_open: bool = False) -> Html:
    """Nothing, if there is nothing to fold."""
    if not any(children):
        return Html()
    return tag("details", tag("summary", tag("h2", title)), *children, **({"open": ""} if is_open else {}))
