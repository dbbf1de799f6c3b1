"""The models of the loss, and how a step on one is accepted. There is a kind of step for each kind of f."""
