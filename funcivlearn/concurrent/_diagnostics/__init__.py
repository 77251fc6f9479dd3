"""Checks of the instruments and of the model. All of them use the observed rows alone."""
