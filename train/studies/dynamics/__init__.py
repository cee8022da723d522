"""All arms adapting at once: learners, the checks of their play, and two studies of it."""
