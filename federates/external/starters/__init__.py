"""A short federate per role, which `voltfed starter` copies for the user to edit."""
