"""Declaring, finding and running operations."""
