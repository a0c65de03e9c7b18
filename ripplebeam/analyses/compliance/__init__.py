"""A measurement against a specification."""
