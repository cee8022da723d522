"""The mechanisms that come with the package. Each file states the rules of one of them."""
