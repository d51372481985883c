"""Rebuild the whole experience from files that hold only recent deaths, or only movements."""
