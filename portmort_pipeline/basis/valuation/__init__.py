"""Value each member, on the model or on a reference table."""
