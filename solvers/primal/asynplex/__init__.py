"""ASYNPLEX, by Hall and McKinnon: four kinds of program that talk by messages."""
