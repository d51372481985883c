"""The month's questions, answered in words that a trustee knows."""
