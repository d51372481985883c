"""Experience against the valuation basis: in deaths and in money, its drift, and the members to trace."""
