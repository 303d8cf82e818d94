"""What is not neighbor joining: refinement, STC and single linkage."""
