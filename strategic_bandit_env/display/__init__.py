"""Tables, figures and progress bars, for a terminal, a page or a notebook."""
