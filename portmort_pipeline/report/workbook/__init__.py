"""results.xlsx. Dates and numbers are real ones, and text is never taken for a formula, link or number."""
