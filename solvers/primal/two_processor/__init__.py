"""The two-processor method of Bixby and Schwabacher."""
