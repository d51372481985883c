"""The basis of Shocks: one model of the family, at a reference date. It is kept for comparison with the headline."""
