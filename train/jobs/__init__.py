"""Long computations: named parts on worker processes, their folders, and saved results."""
