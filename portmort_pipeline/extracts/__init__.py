"""From a file of policy records to validated, deduplicated lives."""
