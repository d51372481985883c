"""The home folder: its settings, inbox, archive and stored results."""
