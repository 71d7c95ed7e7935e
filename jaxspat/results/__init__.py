"""Labelled results, and the base class of the models that give them."""
