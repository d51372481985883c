"""From the sheets or files of one extract to one table of text, in portmort's own columns."""
