"""The papers' experiments, rerun on the simulated chip. The manual is docs/reproducing.md."""
