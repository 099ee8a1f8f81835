"""Grid files, in and out."""
