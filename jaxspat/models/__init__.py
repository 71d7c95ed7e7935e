"""What every family supplies: its model class, and its description for configs."""
