"""The proof of an answer from its basis, in exact arithmetic or within a rigorous bound."""
