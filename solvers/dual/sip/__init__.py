"""Single iteration parallelism (SIP), of Huangfu and Hall."""
