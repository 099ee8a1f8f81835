"""Reading the audit trail: lineage, staleness, differences and verification."""
