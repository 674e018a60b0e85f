"""The block diagram as a picture: its parts, their places, the wires, and the ink."""
