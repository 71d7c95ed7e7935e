"""Reading, checking and aligning data. Nothing here knows of the models."""
