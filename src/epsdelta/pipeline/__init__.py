"""The stages in order, and the automatic settings."""
