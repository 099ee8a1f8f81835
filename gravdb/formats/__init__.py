"""Files to plain data and back. Nothing here knows of the store."""
