"""Benchmarks, their seeded workloads, and a locustfile that plays an exchange."""
