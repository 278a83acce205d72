"""OpenDSS as the plant."""
