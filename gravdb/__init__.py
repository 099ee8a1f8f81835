"""A national gravity database and geoid engine with an audit trail."""
