"""The `portmort` command."""
