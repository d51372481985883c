"""The report, the workbook, the index of portfolios, and the charts that Dagster shows."""
