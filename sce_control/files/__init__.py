"""Tables in, models and results out, and the bundled cases."""
