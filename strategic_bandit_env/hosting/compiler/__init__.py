"""Compiles a `Mechanism` in everyday Python, with no edit. docs/architecture.md explains how."""
