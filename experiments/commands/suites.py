"""``armduet suite``."""

from pathlib import Path

from experiments.commands.running import choose_output
from experiments.commands.terminal import notices, say
from experiments.formats.plain_files import require_plain
from experiments.suites.families import MARK, draw_cell, format_cell, require_family


def write_suite(family: str, count: int, seed: int, out: Path | None, force: bool) -> None:
    require_family(family)
    output = choose_output(out, family, force, _list_own_files)
    with notices(), output.stage() as draft:
        for index in range(count):
            text = format_cell(family, seed, draw_cell(family, seed, index))
            (draft / f"{family}-{index:04}.toml").write_text(text, encoding="utf-8")
    say("wrote", f"{count} scenarios to {output.path}", "bold")


def _list_own_files(folder: Path) -> list[str]:
    names = sorted(file.name for file in folder.glob("*-[0-9][0-9][0-9][0-9].toml"))
    return [name for name in names if require_plain(folder, name).read_bytes().startswith(MARK.encode())]
