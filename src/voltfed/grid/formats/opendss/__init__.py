"""OpenDSS feeders. `script` and `feeder` do without OpenDSS, which takes long to import."""
