"""Members and their hazards in; annuities and expected payments out."""
