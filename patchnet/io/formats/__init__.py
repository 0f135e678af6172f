"""Telling a file's format from its content, and one reader for each family of formats."""
