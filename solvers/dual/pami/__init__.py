"""`--method pami`: Huangfu and Hall's parallelism across multiple iterations. The manual is docs/pami.md."""
