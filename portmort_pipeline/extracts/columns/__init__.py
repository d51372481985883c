"""From cells to typed records: dates, amounts, codes and names."""
