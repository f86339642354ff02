"""The general path of `newton`: an interior-point method for the whole wider model."""
