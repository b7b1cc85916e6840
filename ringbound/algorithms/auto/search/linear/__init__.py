"""What `auto` does on problems with diagrams."""
