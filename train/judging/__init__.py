"""What a deviation is worth: paired gains, intervals, verdicts, and the settings of a study."""
