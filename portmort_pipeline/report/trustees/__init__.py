"""summary.html: a few pages for trustees."""
