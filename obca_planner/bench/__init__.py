"""Benchmarks: folders of scenarios, the experiments of the paper, and generated scenes."""
