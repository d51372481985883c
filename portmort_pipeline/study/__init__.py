"""What the data can support, worked out before anything is fitted."""
