"""The compiled engine that plays every game. Private: docs/architecture.md is its map."""
