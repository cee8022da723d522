"""How the game hosts any mechanism: the base classes, and how one is found and recognised."""
