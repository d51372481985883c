"""The steps from an extract to its figures, wired once. Dagster and the notebook functions both evaluate them."""
