"""Which observations made a geoid or a gravity grid what it is at a place."""
