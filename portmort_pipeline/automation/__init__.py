"""What starts runs when nobody is there: the sensor and the schedule; and the executor for several machines."""
