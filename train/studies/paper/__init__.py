"""The experiment and the claims of Ben Yahmed, Calauzènes and Perchet (2024), put to the test."""
