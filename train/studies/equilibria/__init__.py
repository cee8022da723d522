"""Where selfish arms end up. docs/equilibrium.md explains the method."""
