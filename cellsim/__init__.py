"""A discrete-event simulator of the Cell Broadband Engine."""
