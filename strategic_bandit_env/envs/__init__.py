"""The game behind the interfaces of PettingZoo and Gymnasium.

- `aec` and `parallel`: the two PettingZoo environments, in which the user plays every arm.
- `single_arm` and `arm_games`: one arm's view, as a Gymnasium environment and as a batch.
- `rendering`: a game as text or as a picture.
- `wrappers`: finds the game inside a user's wrappers, and refuses a wrapper that changes it.
- `views`: the note by which a saved SB3 model remembers the view that it learned in.
"""
