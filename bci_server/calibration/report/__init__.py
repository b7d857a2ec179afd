"""The calibration report. `page.py` draws what `findings.py` gathered, and `verdict.py` puts it in words."""

from bci_server.pipeline.model import Model


def render_report(model: Model) -> str:
    """The report as one HTML page that loads nothing."""
    from bci_server.calibration.report import page  # matplotlib is slow to import, and training needs none of it

    return page.render_report(model)
