"""The delay that one extract implies, from the fall in deaths before its date (Delays §7)."""
