"""Finding faults in observations."""
