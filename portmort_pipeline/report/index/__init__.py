"""index.html: every portfolio, followed through its extracts."""
