"""three.js, which trimesh ships inside a viewer of its own."""

import zipfile
from importlib.metadata import distribution

from sim import InputError

_ARCHIVE, _TEMPLATE = "trimesh/resources/templates/viewer.zip", "viewer.html.template"
_LAST_WORDS = '"__esModule",{value:!0})}));'


def three_js() -> str:
    """The library alone, with its licence. Importing trimesh to ask for it would take longer than the report does."""
    trimesh = distribution("trimesh")
    try:
        with zipfile.ZipFile(str(trimesh.locate_file(_ARCHIVE))) as archive:
            page = archive.read(_TEMPLATE).decode()
        first = page.index("<script>") + len("<script>")
        return page[first : page.index(_LAST_WORDS, first) + len(_LAST_WORDS)]
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        raise InputError(
            f"the report needs three.js, and trimesh {trimesh.version} has none. Install 4.9 to 5.2"
        ) from None
