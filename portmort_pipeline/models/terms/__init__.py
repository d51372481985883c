"""What a model contains: its terms in age, factors, amount, calendar time and reporting delay."""
