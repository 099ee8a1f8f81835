"""A geoid at work: checked against levelling, fitted to it, and applied to GNSS heights."""
