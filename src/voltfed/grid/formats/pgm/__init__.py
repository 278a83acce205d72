"""power-grid-model's input files."""
