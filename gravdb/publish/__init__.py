"""Exports, reports and descriptions of products."""
