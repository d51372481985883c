"""Published mortality tables."""
