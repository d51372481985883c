"""From valid policies to lives, with the pension that each was paid and when."""
