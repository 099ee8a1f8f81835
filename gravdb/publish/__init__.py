"""Products on their way out: exports, reports and descriptions."""
