"""How well a fitted model agrees with the deaths, cell by cell."""
