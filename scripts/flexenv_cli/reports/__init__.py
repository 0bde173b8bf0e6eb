"""Results as files to share: a page, a picture, a spreadsheet and JSON."""

from flexenv_cli.reports.files import check_report, check_reports, write, write_picture, write_reports

__all__ = ["check_report", "check_reports", "write", "write_picture", "write_reports"]
