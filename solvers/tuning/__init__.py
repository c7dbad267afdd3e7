"""The search for a solve's fastest options. The manual is docs/tuning.md."""
