"""From a fitted model to a mortality basis: rates, reserves, reference tables, actual against expected."""
