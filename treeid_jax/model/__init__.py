"""The model, its checks, and the sketch that readers fill."""
