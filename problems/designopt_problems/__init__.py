"""The catalogue of bundled problems. It registers by entry points, as any other package would."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries the studies inside the package; a checkout keeps them at its top.
STUDIES = _PACKAGE / "studies" if (_PACKAGE / "studies").is_dir() else _PACKAGE.parents[1] / "studies"
