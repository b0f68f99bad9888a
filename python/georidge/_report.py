"""The HTML report of a forecast, a backtest or a smoothing run."""

import html
import os

from . import _native


class Report:
    """A self-contained HTML page that needs no network. A notebook shows it inline."""

    def __init__(self, page: str) -> None:
        self._page = page

    @property
    def html(self) -> str:
        """The whole page."""
        return self._page

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the page to a file, atomically."""
        _native.save_page(path, self._page)

    def _repr_html_(self) -> str:
        # The iframe keeps the page's styles and scripts from affecting the notebook.
        style = "width: 100%; height: 900px; border: 0; background: white"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(self._page)}"></iframe>'

    def __repr__(self) -> str:
        return f"Report({len(self._page) // 1000} kB; see it in a notebook, or save it as HTML)"
