"""The commands that concern linear programs."""
