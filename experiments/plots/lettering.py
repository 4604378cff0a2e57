"""Names in pictures. They come from users' files, so they may be long, or in any script."""

import functools
import re
from collections.abc import Mapping, Sequence

from experiments.plots.plot import Plot

USUAL_FONT = "DejaVu Sans"
_LONGEST_NAME = 22


@functools.cache
def find_font(letter: str) -> str | None:
    """Return the family of an installed font that has this letter, or None."""
    if letter.isascii():
        return USUAL_FONT
    from matplotlib import font_manager  # it is slow to import, and most names need no other font

    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != USUAL_FONT, font.name))
    plain = (font for font in fonts if font.style == "normal" and not font.name.startswith("Last Resort"))
    return next((font.name for font in plain if _has_letter(font.fname, letter)), None)


def spell(text: str) -> str:
    """Return the text with each letter that no font has as its code, so that two names never look the same."""
    return "".join(letter if find_font(letter) else f"<{ord(letter):X}>" for letter in text)


def choose_aliases(names: Sequence[str], what: str) -> dict[str, str]:
    """Return "arm 2", say, for each name that is too long for a legend, or that cannot be drawn."""
    return {
        name: f"{what} {number}"
        for number, name in enumerate(names, 1)
        if len(name) > _LONGEST_NAME or spell(name) != name
    }


def explain_aliases(aliases: Mapping[str, str]) -> str:
    words = [f"{alias.capitalize()} is {name}" for name, alias in aliases.items() if spell(name) == name]
    if len(words) < len(aliases):
        words.append("No installed font has the letters of some names, so those are numbered in the scenario's order")
    return ". ".join(words)


def replace_names(text: str, aliases: Mapping[str, str]) -> str:
    if aliases:
        text = re.sub("|".join(map(re.escape, sorted(aliases, key=len, reverse=True))), lambda m: aliases[m[0]], text)
    return spell(text)


def relabel(plot: Plot, aliases: Mapping[str, str]) -> Plot:
    """Return a plot whose every text can be drawn."""
    rename = functools.partial(replace_names, aliases=aliases)
    return plot._replace(
        title=rename(plot.title),
        xlabel=rename(plot.xlabel),
        ylabel=rename(plot.ylabel),
        rows=list(map(rename, plot.rows)),
        curves=[one._replace(label=rename(one.label)) for one in plot.curves],
        bars=[one._replace(label=rename(one.label), text=rename(one.text)) for one in plot.bars],
    )


def _has_letter(file: str, letter: str) -> bool:
    from matplotlib import font_manager

    try:
        return font_manager.get_font(file).get_char_index(ord(letter)) != 0
    except (OSError, RuntimeError):  # the list of fonts is cached, and may be out of date
        return False
