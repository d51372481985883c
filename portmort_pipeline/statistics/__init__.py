"""General statistics, each piece written once. Nothing here knows of lives, extracts or models."""
