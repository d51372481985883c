"""The home folder: its settings, inbox, archive and results, and what is due to be run. It does not use Dagster."""
