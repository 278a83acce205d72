"""What solves the power flow."""
